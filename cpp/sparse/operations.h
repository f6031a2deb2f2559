// The sparse kernels on untyped arrays, so that one table serves both XLA and NumPy. Each checks its
// operands, and throws std::invalid_argument. An operand's leading dimensions are a batch, any array may be
// longer than its pattern needs, and padding in results is zero.
//
// A matrix Z is `values` and `columns` (n, width), of p columns. Beside it is a dense D (n, q). A row's
// entries a > b meet in the pattern's entry slots(r, a (a - 1) / 2 + b), and entry j < p is the diagonal's.
//
//   matvec         values, columns, slots, D, b (p)                 -> Z b (n)
//   rmatvec        values, columns, slots, D, v (n)                 -> Z'v (p)
//   gram           values, columns, slots, D, w (n)                 -> the entries of Z'WZ, then Z'WD (p, q)
//   row_quadratic  values, columns, slots, D, such a vector         -> (n), as gram's transpose
//
// The rest begin with a SparseCholesky's handle, and are its methods.
//
//   factor (values), multiply (values, vectors), solve (factor, vectors), invert (factor),
//   inverse_entries (inverse), products (left, right), inverse_forms (factor, inverse, values, columns),
//   curvature (the factor stacked on its inverse, directions)
#pragma once

#include <span>

#include "kernels/shapes.h"

namespace fastgam {

struct Array {
  enum class Type { kFloat64, kInt32, kInt64, kOther };

  void* data;
  Type type;
  Shape shape;
};

struct SparseOperation {
  const char* name;
  size_t operands;
  // `p` is the number of Z's columns, for the operations that have a Z and no pattern.
  void (*run)(const Workers&, std::span<const Array> operands, int64_t p, const Array& out);
};

constexpr size_t kSparseOperationCount = 12;
extern const SparseOperation kSparseOperations[kSparseOperationCount];

}  // namespace fastgam
