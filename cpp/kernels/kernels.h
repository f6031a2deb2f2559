// The kernels' interface. It names no Eigen, Python or XLA type, so that every instruction set's
// build shares it. Callers check shapes; the kernels trust them.
#pragma once

#include <cstdint>
#include <span>

#include "kernels/discrete_matrix.h"
#include "kernels/parallel.h"
#include "kernels/tape.h"

namespace fastgam {

// A row-major matrix whose rows start `stride` doubles apart.
template <typename T>
struct MatrixView {
  T* data;
  int64_t rows, cols, stride;
};
using ConstMatrix = MatrixView<const double>;
using MutableMatrix = MatrixView<double>;

// An n x p model matrix that may be padded and may serve K linear predictors. Only the first `rows`
// rows are read, and predictor k owns columns bounds[k] to bounds[k + 1]. Padding in results is zero.
struct ModelMatrix {
  const double* data;
  int64_t n, p, rows, predictors;
  const int64_t* bounds;  // (K + 1)
};

constexpr int64_t kGroupColumns = 8;

// Up to kGroupColumns adjacent columns of one predictor.
struct ColumnGroup {
  int64_t first, cols, predictor;
};

// A dense matrix of at least one row, with a mask for each row and group, whose bits say what is not zero.
struct MaskedMatrix {
  ModelMatrix dense;
  const ColumnGroup* groups;
  int64_t count;
  const uint8_t* masks;  // (rows, count)
  double cycles;         // about what `gram` takes for a row
};

// Tweedie's series has derivatives in two variables. They are listed by their total order, and then by their
// order in the second.
constexpr int kHighestSeriesOrder = 4;
[[gnu::always_inline]] constexpr int series_size(int order) { return (order + 1) * (order + 2) / 2; }
[[gnu::always_inline]] constexpr int series_place(int a, int b) { return series_size(a + b - 1) + b; }

constexpr int64_t kMaxPower = 99;

// The radial function r^power, times log r if `logarithm`.
struct Radial {
  int64_t power;
  bool logarithm;
};

// The null model of an association scan, rotated so that its n rows are independent.
struct AssociationModel {
  const double *eigenvalues, *response;  // (n), of the kinship; and (n)
  ConstMatrix covariates;                // (c, n)
  // So many of the first covariates have coefficients with the residuals' variance. The rest are orthonormal.
  int64_t random;
  int64_t searches;                 // 1 for REML, plus 2 for ML
  double least, most, score_ratio;  // the bounds of the variance ratio, and its value in the score test
};

// REML's ratio, log-likelihood, effect and standard error; ML's ratio and log-likelihood; and at the score
// test's ratio the effect, its standard error and the share of the residual sum of squares that it explains.
constexpr int64_t kAssociationResults = 9;

// With g_a = P' slopes_a P, the traces tr(g_a' g_b B) and the diagonals of left g_a right'.
struct SlopeTraces {
  const double* slopes;  // (count, p, p)
  int64_t count;
  ConstMatrix P, left, right;  // (p, p), (r, p) and (r, p)
  const double* B;             // (p, p), or a multiple of the identity
  bool B_is_scalar;
};

using MatrixMap = void (*)(const Workers&, const ModelMatrix&, int64_t batch, const double* in, double* out);
using DiscreteMap = void (*)(const Workers&, const DiscreteMatrix&, int64_t, const double* in, double* out);
using MaskedMap = void (*)(const Workers&, const MaskedMatrix&, int64_t, const double* in, double* out);

struct Kernels {
  const char* instruction_set;

  MatrixMap matvec;         // (batch, p) -> (batch, K, n): X_k b
  MatrixMap rmatvec;        // (batch, K, n) -> (batch, p): X_k' v_k
  MatrixMap gram;           // (batch, K, K, n) -> (batch, p, p): X_j' diag(w_jk + w_kj) X_k / 2
  MatrixMap row_quadratic;  // (batch, p, p) -> (batch, K, K, n): diag(X_j (A + A') X_k') / 2
  DiscreteMap discrete_matvec, discrete_rmatvec, discrete_gram, discrete_row_quadratic;  // likewise
  MaskedMap masked_matvec, masked_rmatvec, masked_gram, masked_row_quadratic;            // likewise

  // x (n), knots (k + degree + 1) -> out (n, k). Linear beyond knots[degree] and knots[k].
  void (*bspline)(const Workers&, const double* x, const double* knots, int64_t degree, MutableMatrix out);
  // x (n), breaks (m), table (m + 1, order, k) -> out (n, k). Piece i holds the Taylor coefficients
  // about breaks[max(i - 1, 0)] that apply where exactly i breaks are at or below x.
  void (*piecewise)(const Workers&, const double* x, const double* breaks, int64_t m, const double* table,
                    int64_t order, MutableMatrix out);
  // x (n, d), knots (m, d), weights (m, k) -> out (n, k): radial functions times weights.
  // Without weights (null data), out (n, m) takes the radial functions themselves.
  void (*thin_plate)(const Workers&, ConstMatrix x, ConstMatrix knots, Radial, ConstMatrix weights,
                     MutableMatrix out);

  // out (n, k) = the running sums down values' columns, or up them if `reverse`, within runs of rows.
  // A run begins at each row where starts (n) is not zero.
  void (*running_sum)(ConstMatrix values, const double* starts, bool reverse, MutableMatrix out);

  // log_count (n), shape (n) -> out (series_size(order), n). variant/tweedie_series.h has the formula.
  void (*tweedie_series)(const Workers&, int64_t order, const double* log_count, const double* shape,
                         MutableMatrix out);

  // With R the row-wise Kronecker product of `count` margins (the last varies fastest):
  // out = diag(scale) R transform. A null scale or transform is the identity.
  void (*project)(const Workers&, const ConstMatrix* margins, int64_t count, const double* scale,
                  ConstMatrix transform, MutableMatrix out);
  // Writes R's column sums and returns its largest absolute row sum.
  double (*summarise)(const Workers&, const ConstMatrix* margins, int64_t count, double* column_sums);

  // The `vectors.rows` eigenpairs of largest magnitude of the matrix |x_i - x_j|^power, for sorted
  // x (m) and an odd power: values (k), vectors (k, m). False if they did not converge.
  bool (*radial_eigenpairs)(const double* x, int64_t power, double* values, MutableMatrix vectors);
  // The `piecewise` table (m + 1, power + 1, k) of
  // sum_j weights(j, c) |x - knots_j|^power + sum_d polynomials(d, c) x^d.
  void (*radial_table)(const double* knots, int64_t power, ConstMatrix weights, ConstMatrix polynomials,
                       double* table);

  // candidates (count, n) -> out (count, kAssociationResults), which is NaN for one that the covariates span.
  void (*association)(const Workers&, const AssociationModel&, ConstMatrix candidates, double* out);

  // out (count, count + r) has the traces, and then the diagonals.
  void (*slope_traces)(const Workers&, const SlopeTraces&, double* out);
  // out = a b, where none of the three is empty.
  void (*product)(const Workers&, Strided<const double> a, Strided<const double> b, Strided<double> out);
  void (*run_row_tape)(const Workers&, const RowTape&, const RowArguments&);
  void (*run_array_tape)(const Workers&, const ArrayInstruction* code, int64_t length, double* memory);
};

// The builds that this processor can run, from the baseline to the widest.
std::span<const Kernels* const> available_kernels();
// The build in use: the widest, unless another was selected.
const Kernels& kernels();
void select_kernels(const Kernels& chosen);

}  // namespace fastgam
