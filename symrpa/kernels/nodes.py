"""Writes the LLVM source of the work at single points, which is done in real space.

A point of a field is a vector of real parts and one of imaginary parts. `folding` says how its lanes are taken from the
classes of waves to real space, and back. A coefficient is real and has the crystal's symmetry. So the points that
symmetry relates read the same vector of a small table, each with its lanes in its own order.
"""

import numpy as np

from .folding import Butterfly
from .unroll import TO_SECOND_CACHE, Emitter

# What is done to z at each point, as a sum of these, in this order. a, q and p are coefficients.
TO_POINTS = 1
NODE = 2  # out += p z, then z = a z + q u
ADD = 4  # z += a u
SCALE = 8  # z = a z
TO_CLASSES = 16  # the inverse of TO_POINTS, times the number of classes

TOGETHER = 2  # points in one turn of the loop: one alone is a single chain of operations, each waiting for the last

Pair = tuple[str, str]  # the registers of the real and the imaginary parts


def source(kind: int, butterflies: tuple[Butterfly, ...], dtype: np.dtype, lanes: int) -> str:
    """A module with `void run(z, u, out, a, q, p, soon, points, count, twiddles, places, orders, kind, transform)`.

    It works on `points[:count]`. Lane l of point m has the coefficient `a[places[m] + orders[m, l]]`. A NODE prefetches
    what lies `soon` numbers beyond its q and p. The last two arguments are for the plain twin in `looped`.
    """
    loops = []
    for name, together, start, after in (("many", TOGETHER, "0", "one"), ("one", 1, "%many.i", "done")):
        code = _Points(butterflies, dtype, lanes, name)
        code.work(kind, together)
        body = "\n".join(code.lines)
        loops.append(f"""
{name}:
  %{name}.i = phi i64 [{start}, %{"entry" if together > 1 else "many"}], [%{name}.next, %{name}.body]
  %{name}.next = add i64 %{name}.i, {together}
  %{name}.fits = icmp sle i64 %{name}.next, %count
  br i1 %{name}.fits, label %{name}.body, label %{after}
{name}.body:
{body}
  br label %{name}""")
    return f"""
declare void @llvm.prefetch.p0(ptr, i32, i32, i32)
define void @run(
  ptr %z, ptr %u, ptr %out, ptr %a, ptr %q, ptr %p, i64 %soon, ptr %points, i64 %count,
  ptr %twiddles, ptr %places, ptr %orders, i64 %kind, ptr %transform
) nounwind {{
entry:
  br label %many
{"".join(loops)}
done:
  ret void
}}
"""


class _Points(Emitter):
    """The body of one loop. Each stage is written for all of its points before the next."""

    def __init__(self, butterflies: tuple[Butterfly, ...], dtype: np.dtype, lanes: int, loop: str) -> None:
        super().__init__(dtype, lanes, f"{loop}.v")
        self.butterflies, self.loop = butterflies, loop

    def work(self, kind: int, together: int) -> None:
        counters = [self.emit(f"add i64 %{self.loop}.i, {n}") for n in range(together)]
        points = [self.entry("%points", counter) for counter in counters]
        z = [self.load("%z", point) for point in points]
        if kind & TO_POINTS and self.butterflies:
            z = [self.twiddled(x, point, 1) for x, point in zip(z, points, strict=True)]
            for bit, turned in self.butterflies:
                z = [self.butterfly(self.turn(x, turned, 1), bit) for x in z]
        z = [self.pointwise(kind, x, point) for x, point in zip(z, points, strict=True)]
        if kind & TO_CLASSES and self.butterflies:
            for bit, turned in reversed(self.butterflies):
                z = [self.turn(self.butterfly(x, bit), turned, -1) for x in z]
            z = [self.twiddled(x, point, -1) for x, point in zip(z, points, strict=True)]
        for x, point in zip(z, points, strict=True):
            self.store("%z", point, x)

    def pointwise(self, kind: int, z: Pair, point: str) -> Pair:
        if kind & NODE:
            a, q, p = (self.coefficient(name, point) for name in ("%a", "%q", "%p"))
            self.prefetch(point)
            self.store("%out", point, self.plus(self.load("%out", point), self.times(p, z)))
            return self.plus(self.times(a, z), self.times(q, self.load("%u", point)))
        if kind & ADD:
            return self.plus(z, self.times(self.coefficient("%a", point), self.load("%u", point)))
        if kind & SCALE:
            return self.times(self.coefficient("%a", point), z)
        return z

    def entry(self, table: str, n: str) -> str:
        value = self.emit(
            f"load i32, ptr {self.emit(f'getelementptr i32, ptr {table}, i64 {n}')}, !invariant.load !{{}}"
        )
        return self.emit(f"zext i32 {value} to i64")

    def address(self, field: str, point: str, part: int) -> str:
        return self.emit(f"getelementptr [2 x {self.vector}], ptr {field}, i64 {point}, i64 {part}")

    def load(self, field: str, point: str) -> Pair:
        real, imaginary = (self.emit(f"load {self.vector}, ptr {self.address(field, point, part)}") for part in (0, 1))
        return real, imaginary

    def store(self, field: str, point: str, z: Pair) -> None:
        for part in (0, 1):
            self.lines.append(f"  store {self.vector} {z[part]}, ptr {self.address(field, point, part)}")

    def coefficient(self, table: str, point: str) -> str:
        """LLVM has no shuffle by a variable order, but makes one instruction of this."""
        start = self.emit(f"getelementptr {self.scalar}, ptr {table}, i64 {self.entry('%places', point)}")
        values, bytes_ = self.emit(f"load {self.vector}, ptr {start}, align 4"), f"<{self.lanes} x i8>"
        where, indices = (
            self.emit(f"getelementptr {bytes_}, ptr %orders, i64 {point}"),
            f"<{self.lanes} x {self.whole}>",
        )
        order = self.emit(f"load {bytes_}, ptr {where}, align 1, !invariant.load !{{}}")
        order, result = self.emit(f"zext {bytes_} {order} to {indices}"), "undef"
        for lane in range(self.lanes):
            index = self.emit(f"extractelement {indices} {order}, i32 {lane}")
            value = self.emit(f"extractelement {self.vector} {values}, {self.whole} {index}")
            result = self.emit(f"insertelement {self.vector} {result}, {self.scalar} {value}, i32 {lane}")
        return result

    @property
    def whole(self) -> str:
        return f"i{8 * self.dtype.itemsize}"

    def prefetch(self, point: str) -> None:
        place = self.emit(f"add i64 {self.entry('%places', point)}, %soon")
        for table in ("%q", "%p"):
            address = self.emit(f"getelementptr {self.scalar}, ptr {table}, i64 {place}")
            self.lines.append(f"  call void @llvm.prefetch.p0(ptr {address}, {TO_SECOND_CACHE})")

    def operation(self, name: str, x: str, y: str) -> str:
        return self.emit(f"{name} contract {self.vector} {x}, {y}")

    def plus(self, x: Pair, y: Pair) -> Pair:
        return self.operation("fadd", x[0], y[0]), self.operation("fadd", x[1], y[1])

    def times(self, factor: str, z: Pair) -> Pair:
        return self.operation("fmul", factor, z[0]), self.operation("fmul", factor, z[1])

    def shuffled(self, x: str, y: str, order: list[int]) -> str:
        mask = ", ".join(f"i32 {n}" for n in order)
        return self.emit(f"shufflevector {self.vector} {x}, {self.vector} {y}, <{self.lanes} x i32> <{mask}>")

    def twiddled(self, z: Pair, point: str, sign: int) -> Pair:
        """z times the point's twiddles, or their conjugates."""
        (a, b), (c, d) = (self.times(part, z) for part in self.load("%twiddles", point))
        first, second = ("fsub", "fadd")[::sign]
        return self.operation(first, a, d), self.operation(second, b, c)

    def turn(self, z: Pair, turned: int, sign: int) -> Pair:
        """z times ±i, in the lanes that have these bits."""
        if not turned:
            return z
        order = [lane + self.lanes * (lane & turned == turned) for lane in range(self.lanes)]
        x, y = z[::sign]
        negative = self.emit(f"fneg {self.vector} {y}")
        x, y = self.shuffled(x, negative, order), self.shuffled(y, x, order)
        return (x, y) if sign > 0 else (y, x)

    def butterfly(self, z: Pair, bit: int) -> Pair:
        signs = self.constants([-1 if lane & bit else 1 for lane in range(self.lanes)])
        order = [lane ^ bit for lane in range(self.lanes)]
        return self.plus(self.times(signs, z), (self.shuffled(z[0], z[0], order), self.shuffled(z[1], z[1], order)))
