// A model matrix of discretised covariates (Li and Wood 2020), held without its n x p values.
#pragma once

#include <cstdint>

namespace fastgam {

// A term is the row-wise Kronecker product of consecutive margins with the same `first`. Row r of a margin:
//
//                   offset >= 0                                   offset < 0
//   slot >= 0   row indices(slot, r) of the (bins, cols) table   a 1 in column indices(slot, r), and zeros
//               that starts at tables[offset]
//   slot < 0    `cols` values from dense(r, offset)              the constant 1
struct Margin {
  int64_t first, size, predictor;  // of its term: the first column, the number of columns, and whose they are
  int64_t stride;                  // how many of the term's columns one of its own spans
  int64_t cols, slot, bins, offset;
};

// Only the first `rows` of the n rows are read, and columns that no term has are zero.
struct DiscreteMatrix {
  const double* tables;
  const uint16_t* indices;  // (slots, n)
  const double* dense;      // (n, dense_cols)
  const Margin* margins;
  int64_t count, n, p, rows, predictors, dense_cols;
  // 0 or 1. The right-hand side of `gram` and `row_quadratic` is X with its rows moved down by this many.
  int64_t lag;
};

}  // namespace fastgam
