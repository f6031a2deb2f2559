// Eliminates the leaves of a factor, which are the columns that no earlier one changes.
//
// The levels of the largest of several crossed factors are such leaves. They are very many and very short,
// which suits neither a supernodal factorisation nor one that goes row by row. What they leave is often
// dense.
#pragma once

#include "sparse/backend.h"

namespace fastgam {

// Moves the leaves to the front of an order of elimination, which changes no entry of the factor, and gives
// their number; or zero, if they are too few for that to help. The entries are those off the diagonal.
int64_t put_leaves_first(std::vector<int32_t>& order, std::span<const int32_t> rows,
                         std::span<const int32_t> columns);

// As `make_backend`, for a pattern that starts with so many leaves. The pattern must outlive it.
std::unique_ptr<Backend> make_backend_with_leaves(const Pattern&, int64_t leaves);

}  // namespace fastgam
