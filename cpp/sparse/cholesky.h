// Symmetric matrices that share one pattern, whose symbolic analysis is done once.
//
// A matrix is a value for each of the pattern's entries. Entry j < n is on the diagonal; each later one
// stands for (row, column) and its mirror image, and entries in the same place add up. A factor is an array
// too, so nothing here depends on the order of the calls.
#pragma once

#include <mutex>

#include "kernels/kernels.h"
#include "sparse/backend.h"

namespace fastgam {

// A matrix with `width` entries in each row.
struct SparseRows {
  const double* values;    // (n, width)
  const int32_t* columns;  // (n, width)
  int64_t n, width;
};

class SparseCholesky {
 public:
  // Throws std::bad_alloc if the factor would have more than `most_entries`.
  static std::shared_ptr<SparseCholesky> create(int64_t n, std::span<const int32_t> rows,
                                                std::span<const int32_t> columns, double most_entries);
  // The one with this handle, which a JIT graph can pass as an integer; or null if it has been freed.
  static std::shared_ptr<const SparseCholesky> find(int64_t handle);
  static int64_t alive();
  ~SparseCholesky();

  int64_t handle() const { return handle_; }
  int64_t size() const { return matrix_.size(); }
  int64_t entries() const { return slots_.size(); }
  int64_t factor_size() const { return 1 + factor_.entries(); }

  // out = log|A|, and then L. All NaN unless A is positive definite.
  void factor(const double* values, double* out) const;
  // For the rows of `vectors` and `out`: A times each, and its inverse times each.
  void multiply(const Workers&, const double* values, ConstMatrix vectors, MutableMatrix out) const;
  void solve(const Workers&, const double* factor, ConstMatrix vectors, MutableMatrix out) const;
  // The inverse wherever L has an entry (Takahashi, Fagan and Chin 1973), laid out as a factor.
  void invert(const Workers&, const double* factor, double* inverse) const;
  // From that, the inverse at each of the pattern's entries.
  void inverse_entries(const double* inverse, double* out) const;
  // The Hessian of log|A| in the values, times `direction`: by differentiating `factor` and `invert`.
  void curvature(const double* factor, const double* inverse, const double* direction, double* out) const;
  // left right' at each of the pattern's entries.
  void products(const Workers&, ConstMatrix left, ConstMatrix right, double* out) const;
  // out[r] = x' inv(A) x for each row x, whether or not its entries are in the pattern.
  void inverse_forms(const Workers&, const double* factor, const double* inverse, SparseRows,
                     double* out) const;

 private:
  SparseCholesky(int64_t n, std::span<const int32_t> rows, std::span<const int32_t> columns,
                 double most_entries);
  // The place in L of (row, column), in L's own numbering and with row >= column; or -1.
  int64_t place(int32_t row, int32_t column) const;
  double solved_form(const double* L, SparseRows, int64_t r, std::vector<double>& work) const;

  Pattern matrix_, factor_;              // both in L's order
  std::vector<int32_t> order_, rank_;    // A's row for each of L's, and the reverse
  std::vector<int32_t> rows_, columns_;  // of each entry
  std::vector<int64_t> slots_, places_;  // each entry's place in `matrix_`, and in `factor_`
  std::unique_ptr<Backend> backend_;
  int64_t leaves_ = 0;                  // so many first columns of L are changed by no other
  mutable std::vector<double> summed_;  // the values of `matrix_` while it is factored
  mutable std::mutex mutex_;            // over those and the backend
  int64_t handle_ = 0;
};

}  // namespace fastgam
