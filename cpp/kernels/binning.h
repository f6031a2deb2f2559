// Puts values into bins.
#pragma once

#include <cstdint>

#include "kernels/parallel.h"

namespace fastgam {

// index[i] = how many of the m sorted, finite edges are at or below x[i]. `sums` and `counts` (m + 1) take
// each bin's total of x - edges[0], and its number of values.
void assign_bins(const Workers&, const double* x, int64_t n, const double* edges, int64_t m, uint16_t* index,
                 double* sums, double* counts);

}  // namespace fastgam
