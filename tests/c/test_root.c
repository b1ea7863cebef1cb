/* The square root for chips without one, against libm's. */
#include <math.h>
#include <stdio.h>

#include "lane.h"

int main(void)
{
    lane_bits x, ours, theirs;
    /* Every mantissa under an odd and an even exponent, and a sieve of the rest. */
    for (uint32_t bits = 0; bits <= 0x7f800000u; bits += bits >> 24 == 0x3f ? 1
                                                         : bits < 4096      ? 1
                                                                            : 4093) {
        x.bits = (int32_t)bits;
        ours.value = root_by_digits(x.value);
        theirs.value = sqrtf(x.value);
        if (ours.bits != theirs.bits)
            return printf("%a gives %a\n", (double)x.value, (double)ours.value), 1;
    }
    return !isnan(root_by_digits(-1.0f)) || !isinf(root_by_digits(INFINITY));
}
