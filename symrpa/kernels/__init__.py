"""All contour stepping: Numba loops around line transforms that are unrolled into LLVM vector code."""
