// Double-double arithmetic on non-negative numbers.
// A number is hi + lo with |lo| <= ulp(hi)/2. Without underflow, each sum, product and quotient below is
// within 2^-100 of the true result, relatively: each drops or rounds only a few terms of order 2^-106.

typedef struct { double hi, lo; } dd;

INLINE dd renormalised(double hi, double lo)
{
    const double sum = hi + lo;
    return (dd){sum, lo - (sum - hi)};
}

INLINE dd add(dd a, dd b)
{
    const double sum = a.hi + b.hi, part = sum - a.hi;
    return renormalised(sum, ((a.hi - (sum - part)) + (b.hi - part)) + (a.lo + b.lo));
}

// A product that goes straight into `add`, so its lo may be up to three times the usual size.
INLINE dd mul(dd a, dd b)
{
    const double product = a.hi * b.hi;
    return (dd){product, fma(a.hi, b.lo, fma(a.lo, b.hi, fma(a.hi, b.hi, -product)))};
}

INLINE dd quotient(dd a, dd b)
{
    const double first = a.hi / b.hi;
    return renormalised(first, fma(-first, b.lo, fma(-first, b.hi, a.hi) + a.lo) / b.hi);
}
