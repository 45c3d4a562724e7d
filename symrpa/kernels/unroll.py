"""Writes the LLVM source of a Fourier transform along lines of n points, unrolled, on SIMD vectors.

Each point holds one vector of real parts and one of imaginary parts, and the lanes never meet, so the code
has no shuffles and no tails. With n = r m, a transform is m butterflies of r points and r transforms of m points:

    r and m coprime (Good-Thomas):   point (p m + j r) mod n,   wave K = k (mod r) = l (mod m),   no twiddle
    otherwise (Cooley-Tukey):        point p m + j,             wave K = k + r l,                 exp(∓2πi j k / n)

A filter (transform, multiply, transform back) goes down this recursion and up again, so each short transform is
filtered while it is in registers.

A real value is carried as (register, constant), meaning their product. Then a x + b y = a (x + (b/a) y) is one fused
multiply-add, and a twiddle takes two of them where the plain form takes four operations.

A processor with 256-bit vectors decodes instructions more slowly than it runs them, and keeps only a few thousand. So
there a long transform is cut into pieces, and each piece is run on several lines before the next. With 512-bit vectors
those lines would overflow the first cache, which costs twice the time; and the 32 registers hold longer butterflies.

A transform leaves the memory idle. So a LANE_FILTER meanwhile fetches into the cache what will be needed next.
"""

import cmath
import itertools
import math
import re
import struct
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from .target import CACHE_LINE, VECTOR_BYTES

FILTER, FORWARD, BACKWARD, LANE_FILTER = 0, 1, 2, 3

Real = tuple[str, float]
Complex = tuple[Real, Real]
Load = Callable[[int], Complex]
Store = Callable[[int, Complex], None]

WIDE = VECTOR_BYTES == 64
LEAF = 15 if WIDE else 7  # a transform of up to so many points fits in the registers, and a filter of one more
MEASURED = {24: 6, 32: 8, 36: 6, 40: 8, 64: 8, 72: 9, 96: 6}  # butterflies that beat the rule with 256-bit vectors
LONGEST_LOOP = math.inf if WIDE else 3300  # lines of source; about what a core keeps decoded
PIECE = 300  # lines of source
LINES_TOGETHER = 1 if WIDE else 8
UNIT, UNIT_RATIO = 1e-15, 1e-14  # a factor so near to ±1 is that but for rounding, and needs no multiplication
TO_SECOND_CACHE = "i32 0, i32 2, i32 1"  # the arguments of a prefetch: to read, of middling locality, data


def source(n: int, kind: int, dtype: np.dtype, lanes: int) -> str:
    """A module with `void run(data, points, count, factor, stride, n, kind, soon)` for `count` lines, in place.

    Line l is the points `points[l n : (l + 1) n]` of `data`, and its factors begin l `stride` bytes into `factor`. A
    filter multiplies wave K by the K-th of them. A LANE_FILTER has a factor for each wave and lane, and it prefetches
    the same points of the array `soon`.
    """
    code = _Transforms(dtype, lanes, kind == LANE_FILTER)
    if kind in (FILTER, LANE_FILTER):
        code.filter(code.load, code.store, list(range(n)))
    else:
        code.transform(code.load, code.store, n, -1 if kind == FORWARD else 1)
    if kind == LANE_FILTER:
        code.prefetch(n)
    pieces = code.pieces()
    together = LINES_TOGETHER if len(pieces) > 1 else 1
    loops = "".join(_loop(number, piece, n, code) for number, piece in enumerate(pieces))
    return f"""
declare {code.vector} {code.fma}({code.vector}, {code.vector}, {code.vector})
declare void @llvm.prefetch.p0(ptr, i32, i32, i32)
define void @run(
  ptr %data, ptr %points, i64 %count, ptr %factors, i64 %stride, i64 %n, i64 %kind, ptr %soon
) nounwind {{
entry:
  %stack = alloca {code.vector}, i32 {together * code.room}
  br label %group
group:
  %first = phi i64 [0, %entry], [%end, %before{len(pieces)}]
  %full = add i64 %first, {together}
  %short = icmp slt i64 %count, %full
  %end = select i1 %short, i64 %count, i64 %full
  br label %before0
{loops}
before{len(pieces)}:
  %more = icmp slt i64 %end, %count
  br i1 %more, label %group, label %done
done:
  ret void
}}
"""


def _loop(number: int, piece: list[str], n: int, code: "_Transforms") -> str:
    """One piece of the transform, for each line of the present group."""
    body = re.sub(r"%(table|factor|scratch)\b", rf"%\g<1>{number}", "\n".join(piece))
    return f"""
before{number}:
  br label %piece{number}
piece{number}:
  %line{number} = phi i64 [%first, %before{number}], [%next{number}, %piece{number}]
  %point{number} = mul i64 %line{number}, {n}
  %table{number} = getelementptr i32, ptr %points, i64 %point{number}
  %offset{number} = mul i64 %line{number}, %stride
  %factor{number} = getelementptr i8, ptr %factors, i64 %offset{number}
  %place{number} = sub i64 %line{number}, %first
  %scratch{number} = getelementptr [{code.room} x {code.vector}], ptr %stack, i64 %place{number}
{body}
  %next{number} = add i64 %line{number}, 1
  %again{number} = icmp slt i64 %next{number}, %end
  br i1 %again{number}, label %piece{number}, label %before{number + 1}"""


def _radix(n: int) -> int:
    """The butterfly that splits n, preferring one that needs no twiddles."""
    fitting = [r for r in range(2, LEAF + 2) if n % r == 0]
    if WIDE and n > LEAF + 1 and fitting:  # two stages of about equal length, the longer first
        return next((r for r in fitting if r * r >= n), fitting[-1])
    if n in MEASURED:
        return MEASURED[n]
    small = [r for r in (4, 3, 5, 2, 7, 6) if n % r == 0 and r < n]
    coprime = [r for r in small if math.gcd(r, n // r) == 1 and (n // r <= 8 or r > 2)]
    return (coprime + small + [next(r for r in range(2, n + 1) if n % r == 0)])[0]


def _split(n: int, r: int) -> tuple[list[list[int]], list[list[int]], int]:
    """points[j][p], waves[k][l] and whether twiddles are needed, for n = r m."""
    m = n // r
    if math.gcd(r, m) == 1:
        waves = {(K % r, K % m): K for K in range(n)}
        points = [[(p * m + j * r) % n for p in range(r)] for j in range(m)]
        return points, [[waves[k, l] for l in range(m)] for k in range(r)], 0
    return [list(range(j, n, m)) for j in range(m)], [list(range(k, n, r)) for k in range(r)], 1


class Emitter:
    """Collects instructions on vectors, and names their results."""

    def __init__(self, dtype: np.dtype, lanes: int, prefix: str = "v") -> None:
        self.dtype, self.lanes, self.prefix, self.names = dtype, lanes, prefix, 0
        self.scalar = "float" if dtype.itemsize == 4 else "double"
        self.vector = f"<{lanes} x {self.scalar}>"
        self.lines: list[str] = []

    def emit(self, instruction: str) -> str:
        """Add an instruction, and return its register."""
        name, self.names = f"%{self.prefix}{self.names}", self.names + 1
        self.lines.append(f"  {name} = {instruction}")
        return name

    def constants(self, values: Sequence[float]) -> str:
        """The vector with these lanes."""
        bits = (struct.pack(">d", float(self.dtype.type(value))).hex() for value in values)
        return f"<{', '.join(f'{self.scalar} 0x{each}' for each in bits)}>"


class _Transforms(Emitter):
    def __init__(self, dtype: np.dtype, lanes: int, factor_by_lane: bool) -> None:
        super().__init__(dtype, lanes)
        self.factor_by_lane, self.fma = factor_by_lane, f"@llvm.fmuladd.v{lanes}f{8 * dtype.itemsize}"
        self.fences: list[int] = []
        self.slots = 0

    def constant(self, value: float) -> str:
        return self.constants([value] * self.lanes)

    def fence(self) -> None:
        """Keeps LLVM from interleaving butterflies, which would spill registers."""
        self.lines.append('  call void asm sideeffect "", "~{memory}"()')
        self.fences.append(len(self.lines))

    @property
    def room(self) -> int:
        """The vectors of scratch for one line."""
        return self.slots + 2

    def pieces(self) -> list[list[str]]:
        """The code, cut at fences if it is long. No value stays in a register across a fence."""
        cuts = [0]
        for fence in self.fences[:-1] if len(self.lines) > LONGEST_LOOP else []:
            if fence - cuts[-1] > PIECE:
                cuts.append(fence)
        return [self.lines[start:end] for start, end in itertools.pairwise([*cuts, len(self.lines)])]

    def prefetch(self, n: int) -> None:
        """Spread requests for the line's points of `soon` evenly over the code. A burst of them would stall it."""
        code, self.lines, self.fences, fences = self.lines, [], [], set(self.fences)
        due = {j * len(code) // n: j for j in range(n)}
        for place, line in enumerate(code):
            if place in due:
                for address in self.addresses(due[place], "%soon")[:: 1 if 2 * VECTOR_BYTES > CACHE_LINE else 2]:
                    self.lines.append(f"  call void @llvm.prefetch.p0(ptr {address}, {TO_SECOND_CACHE})")
            self.lines.append(line)
            if place + 1 in fences:
                self.fences.append(len(self.lines))

    def addresses(self, j: int, array: str = "%data") -> list[str]:
        point = self.emit(f"load i32, ptr {self.emit(f'getelementptr i32, ptr %table, i64 {j}')}")
        wide = self.emit(f"zext i32 {point} to i64")
        real = self.emit(f"getelementptr [2 x {self.vector}], ptr {array}, i64 {wide}")
        return [real, self.emit(f"getelementptr {self.vector}, ptr {real}, i64 1")]

    def load(self, j: int) -> Complex:
        real, imaginary = (self.emit(f"load {self.vector}, ptr {address}") for address in self.addresses(j))
        return (real, 1.0), (imaginary, 1.0)

    def store(self, j: int, z: Complex) -> None:
        for address, (name, scale) in zip(self.addresses(j), z, strict=True):
            value = name if abs(scale - 1) < UNIT else self.emit(f"fmul {self.vector} {name}, {self.constant(scale)}")
            self.lines.append(f"  store {self.vector} {value}, ptr {address}")

    def scratch(self) -> tuple[Load, Store]:
        """An array on the stack, which remembers each value's constant."""
        held: dict[int, tuple[int, float, float]] = {}

        def address(slot: int) -> str:
            return self.emit(f"getelementptr {self.vector}, ptr %scratch, i64 {slot}")

        def load(j: int) -> Complex:
            slot, a, b = held[j]
            real, imaginary = (self.emit(f"load {self.vector}, ptr {address(slot + part)}") for part in (0, 1))
            return (real, a), (imaginary, b)

        def store(j: int, z: Complex) -> None:
            slot = held[j][0] if j in held else self.slots
            self.slots = max(self.slots, slot + 2)
            held[j] = slot, z[0][1], z[1][1]
            for part in (0, 1):
                self.lines.append(f"  store {self.vector} {z[part][0]}, ptr {address(slot + part)}")

        return load, store

    def sum(self, x: Real, y: Real, factor: float) -> Real:
        """x + factor y."""
        ratio, v = factor * y[1] / x[1], self.vector
        if abs(abs(ratio) - 1) < UNIT_RATIO:
            return self.emit(f"{'fadd' if ratio > 0 else 'fsub'} contract {v} {x[0]}, {y[0]}"), x[1]
        return self.emit(f"call {v} {self.fma}({v} {y[0]}, {v} {self.constant(ratio)}, {v} {x[0]})"), x[1]

    def add(self, x: Complex, y: Complex, factor: float = 1.0) -> Complex:
        return self.sum(x[0], y[0], factor), self.sum(x[1], y[1], factor)

    def twiddle(self, z: Complex, turns: Fraction) -> Complex:
        """z exp(2πi turns)."""
        quarters = round(4 * turns)
        for _ in range(quarters % 4):
            z = _times_i(z)
        w = cmath.exp(2j * math.pi * float(turns - Fraction(quarters, 4)))
        return self.add(_scaled(z, w.real), _times_i(z), w.imag) if w.imag else z

    def butterfly(self, x: list[Complex], sign: int) -> list[Complex]:
        """A transform in registers."""
        n = len(x)
        r = 2 if n == 4 else _radix(n) if n > 1 else 1
        if r == n:
            return self.prime(x, sign)
        points, waves, twist = _split(n, r)
        columns = [self.butterfly([x[p] for p in column], sign) for column in points]
        out: dict[int, Complex] = {}
        for k, row in enumerate(waves):
            turned = [self.twiddle(column[k], Fraction(twist * sign * j * k, n)) for j, column in enumerate(columns)]
            out.update(zip(row, self.butterfly(turned, sign), strict=True))
        return [out[K] for K in range(n)]

    def prime(self, x: list[Complex], sign: int) -> list[Complex]:
        n = len(x)
        if n == 2:
            return [self.add(x[0], x[1]), self.add(x[0], x[1], -1)]
        pairs = [(j, self.add(x[j], x[-j]), _times_i(self.add(x[j], x[-j], -1))) for j in range(1, n // 2 + 1)]
        out = [x[0]] * n
        for k, plus, _ in pairs:
            out[0] = self.add(out[0], plus)
            even, odd = x[0], None
            for j, cosine, sine in pairs:
                w = cmath.exp(sign * 2j * math.pi * (j * k % n) / n)
                even = self.add(even, cosine, w.real)
                odd = _scaled(sine, w.imag) if odd is None else self.add(odd, sine, w.imag)
            assert odd is not None
            out[k], out[-k] = self.add(even, odd), self.add(even, odd, -1)
        return out

    def descend(self, load: Load, n: int, sign: int) -> list[tuple[Load, Store]]:
        """The m butterflies of r points, leaving r arrays that still want a transform of m points."""
        points, waves, twist = _split(n, _radix(n))
        arrays = [self.scratch() for _ in waves]
        for j, column in enumerate(points):
            for k, z in enumerate(self.butterfly([load(p) for p in column], sign)):
                arrays[k][1](j, self.twiddle(z, Fraction(twist * sign * j * k, n)))
            self.fence()
        return arrays

    def transform(self, load: Load, store: Store, n: int, sign: int) -> None:
        if n <= LEAF or _radix(n) == n:
            for K, z in enumerate(self.butterfly([load(j) for j in range(n)], sign)):
                store(K, z)
            self.fence()
            return
        for (part, _), row in zip(self.descend(load, n, sign), _split(n, _radix(n))[1], strict=True):
            self.transform(part, lambda l, z, row=row: store(row[l], z), len(row), sign)  # type: ignore[misc]

    def filter(self, load: Load, store: Store, labels: list[int]) -> None:
        n = len(labels)
        if n <= LEAF + 1 or _radix(n) == n:
            spectrum = self.butterfly([load(j) for j in range(n)], -1)
            filtered = [self.multiply(z, K) for z, K in zip(spectrum, labels, strict=True)]
            for j, z in enumerate(self.butterfly(filtered, 1)):
                store(j, z)
            self.fence()
            return
        points, waves, twist = _split(n, _radix(n))
        arrays = self.descend(load, n, -1)
        for array, row in zip(arrays, waves, strict=True):
            self.filter(*array, [labels[K] for K in row])
        for j, column in enumerate(points):
            turned = [self.twiddle(part(j), Fraction(twist * j * k, n)) for k, (part, _) in enumerate(arrays)]
            for p, z in zip(column, self.butterfly(turned, 1), strict=True):
                store(p, z)
            self.fence()

    def factor(self, K: int) -> str:
        v = self.vector
        if self.factor_by_lane:
            return self.emit(f"load {v}, ptr {self.emit(f'getelementptr {v}, ptr %factor, i64 {K}')}, align 4")
        value = self.emit(f"load {self.scalar}, ptr {self.emit(f'getelementptr {self.scalar}, ptr %factor, i64 {K}')}")
        first = self.emit(f"insertelement {v} undef, {self.scalar} {value}, i32 0")
        return self.emit(f"shufflevector {v} {first}, {v} undef, <{self.lanes} x i32> zeroinitializer")

    def multiply(self, z: Complex, K: int) -> Complex:
        v, factor = self.vector, self.factor(K)
        real, imaginary = ((self.emit(f"fmul contract {v} {name}, {factor}"), scale) for name, scale in z)
        return real, imaginary


def _scaled(z: Complex, factor: float) -> Complex:
    return (z[0][0], z[0][1] * factor), (z[1][0], z[1][1] * factor)


def _times_i(z: Complex) -> Complex:
    return (z[1][0], -z[1][1]), z[0]
