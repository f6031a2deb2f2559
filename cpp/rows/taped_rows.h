// A model matrix, a response, and the tapes of a loss's derivatives. Its methods carry those derivatives
// through the matrix by the chain rule, and know no family. python/fastgam/tapes/losses.py makes the tapes.
//
// A point x is p coefficients and then `slots` places for θ, of which the first `thetas` are used. Every tape
// reads the columns Xβ (K), the response's, and then any of its own; and the parameters θ, log φ, the number
// of rows, and then any of its own.
#pragma once

#include <array>
#include <map>
#include <string>
#include <utility>

#include "kernels/tape_checks.h"
#include "rows/row_matrix.h"

namespace fastgam {

using Tapes = std::map<std::string, std::shared_ptr<CheckedRowTape>>;

struct RowData {
  RowMatrix X;
  std::vector<const double*> response;  // columns of X.rows values, which include the offsets
  Tapes tapes;
  int64_t thetas, slots;
};

class TapedRows {
 public:
  explicit TapedRows(RowData data);
  virtual ~TapedRows() = default;

  int64_t p() const { return X.p; }
  int64_t slots() const { return slots_; }

  // The loss, with its gradient (p) and its curvature G (p, p) in the coefficients.
  virtual void expand(const Workers&, const double* x, double* loss, double* gradient, double* G) = 0;
  // The gradient in x of tr(A G). If `expected`, G is the expected curvature.
  virtual void third(const Workers&, bool expected, const double* x, const double* A, double* gradient) = 0;
  // Along m directions (m, p + slots): the Hessian (m, m) of tr(A G) − u' ∂loss/∂β, and G's slopes (m, p, p).
  void fourth(const Workers&, bool expected, const double* x, const double* A, const double* u, int64_t m,
              const double* directions, double* hessian, double* slopes);
  // The loss's gradient in θ (slots), and θ's rows of its Hessian (slots, p + slots).
  void in_theta(const Workers&, const double* x, double* gradient, double* hessian);
  // The expected curvature (p, p).
  void information(const Workers&, const double* x, double* G);
  // The saturated log-likelihood, with its gradient and Hessian at the point (θ, log φ) of slots + 1 numbers.
  void saturation(const Workers&, const double* point, double* value, double* gradient, double* hessian);

 protected:
  // `count` columns, each `X.n` doubles after the last.
  struct Columns {
    double* data;
    int64_t count;
  };

  // As `fourth`, but it gives the Hessian's product with each direction (m, p + slots). They start as zeros.
  virtual void along(const Workers&, bool expected, const double* x, const double* A, const double* u,
                     int64_t m, const double* directions, double* products, double* slopes) = 0;

  // Goes to the point x, and says whether the coefficients have changed.
  bool move_to(const Workers&, const double* x);
  const CheckedRowTape& tape(const std::string& name) const;
  // Runs a tape at the present point, with its own columns and parameters, and gives its `totals` sums.
  std::vector<double> run(const Workers&, const std::string& name, std::initializer_list<Columns> own,
                          std::initializer_list<Columns> stores, int64_t totals = 0,
                          std::span<const double> own_parameters = {}) const;
  // Consecutive groups of so many columns each, in memory that the next call takes back.
  template <typename... Counts>
  std::array<Columns, sizeof...(Counts)> spare(Counts... counts) {
    double* next = scratch_.of_size((counts + ...) * X.n);
    return {Columns{std::exchange(next, next + counts * X.n), counts}...};
  }

  const RowMatrix X;
  const int64_t K, thetas_, slots_;

 private:
  std::vector<const double*> response_;
  Tapes tapes_;
  std::vector<double> beta_, parameters_;
  Scratch eta_memory_, scratch_;
  double* eta_;
};

// The rows of a loss that is a sum over them, and of one whose tapes couple them.
std::unique_ptr<TapedRows> separable_rows(RowData data);
std::unique_ptr<TapedRows> coupled_rows(RowData data);

}  // namespace fastgam
