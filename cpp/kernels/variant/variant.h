// What the files in this folder share. They are compiled once for each instruction set, with
// FASTGAM_VARIANT naming the namespace and with Eigen renamed likewise. The linker keeps one copy of any
// inline function with a shared name, so give the standard library's containers and algorithms only types of
// this namespace: otherwise an AVX-512 copy could end up in the baseline build.
//
// Eigen treats the unaligned ends of an array apart, which changes the bits of a sum or a logarithm. Take
// those only in Eigen's own arrays, never in the caller's memory.
#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cstring>

#include "kernels/kernels.h"

namespace fastgam::FASTGAM_VARIANT {

using RowMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using VectorMap = Eigen::Map<Eigen::VectorXd>;
using ConstVectorMap = Eigen::Map<const Eigen::VectorXd>;

inline auto as_eigen(ConstMatrix m) {
  return Eigen::Map<const RowMatrix, 0, Eigen::OuterStride<>>(m.data, m.rows, m.cols, m.stride);
}

inline auto as_eigen(MutableMatrix m) {
  return Eigen::Map<RowMatrix, 0, Eigen::OuterStride<>>(m.data, m.rows, m.cols, m.stride);
}

template <typename T>
MatrixView<T> row_range(MatrixView<T> m, int64_t begin, int64_t end) {
  return {m.data + begin * m.stride, end - begin, m.cols, m.stride};
}

// The used rows of predictor k's columns.
inline ConstMatrix predictor(const ModelMatrix& X, int64_t k) {
  return {X.data + X.bounds[k], X.rows, X.bounds[k + 1] - X.bounds[k], X.p};
}

constexpr int64_t ceil_div(int64_t a, int64_t b) { return (a + b - 1) / b; }
constexpr int64_t round_up(int64_t a, int64_t b) { return ceil_div(a, b) * b; }

// Rows cut into chunks by their count alone. Sums are taken by chunk and then in chunk order, so a
// result's bits never depend on the number of threads.
struct Chunks {
  int64_t rows, size, count;

  Chunks(int64_t rows, int64_t smallest, int64_t most)
      : rows(rows),
        size(round_up(std::max(ceil_div(rows, std::max<int64_t>(most, 1)), smallest), 8)),
        count(ceil_div(rows, size)) {}

  int64_t begin(int64_t chunk) const { return chunk * size; }
  int64_t end(int64_t chunk) const { return std::min(rows, (chunk + 1) * size); }
};

// Calls task(begin, end) on ranges that cover the rows, for work in which rows are independent.
template <typename Task>
void parallel_rows(const Workers& workers, int64_t rows, double cycles_per_row, const Task& task) {
  const Chunks chunks(rows, 64 + int64_t(4e4 / (cycles_per_row + 1)), 256);
  parallel_for(workers, chunks.count, cycles_per_row * rows,
               [&](int64_t chunk) { task(chunks.begin(chunk), chunks.end(chunk)); });
}

void matvec(const Workers&, const ModelMatrix&, int64_t, const double*, double*);
void rmatvec(const Workers&, const ModelMatrix&, int64_t, const double*, double*);
void gram(const Workers&, const ModelMatrix&, int64_t, const double*, double*);
void row_quadratic(const Workers&, const ModelMatrix&, int64_t, const double*, double*);
void discrete_matvec(const Workers&, const DiscreteMatrix&, int64_t, const double*, double*);
void discrete_rmatvec(const Workers&, const DiscreteMatrix&, int64_t, const double*, double*);
void discrete_gram(const Workers&, const DiscreteMatrix&, int64_t, const double*, double*);
void discrete_row_quadratic(const Workers&, const DiscreteMatrix&, int64_t, const double*, double*);
void masked_matvec(const Workers&, const MaskedMatrix&, int64_t, const double*, double*);
void masked_rmatvec(const Workers&, const MaskedMatrix&, int64_t, const double*, double*);
void masked_gram(const Workers&, const MaskedMatrix&, int64_t, const double*, double*);
void masked_row_quadratic(const Workers&, const MaskedMatrix&, int64_t, const double*, double*);
void bspline(const Workers&, const double*, const double*, int64_t, MutableMatrix);
void piecewise(const Workers&, const double*, const double*, int64_t, const double*, int64_t, MutableMatrix);
void thin_plate(const Workers&, ConstMatrix, ConstMatrix, Radial, ConstMatrix, MutableMatrix);
void running_sum(ConstMatrix, const double*, bool, MutableMatrix);
void tweedie_series(const Workers&, int64_t, const double*, const double*, MutableMatrix);
void project(const Workers&, const ConstMatrix*, int64_t, const double*, ConstMatrix, MutableMatrix);
double summarise(const Workers&, const ConstMatrix*, int64_t, double*);
bool radial_eigenpairs(const double*, int64_t, double*, MutableMatrix);
void association(const Workers&, const AssociationModel&, ConstMatrix, double*);
void radial_table(const double*, int64_t, ConstMatrix, ConstMatrix, double*);
// The corner outside which a matrix is zero, and whether all of it is finite.
struct Extent {
  int64_t rows, cols;
  bool is_finite;
};

Extent used_extent(Strided<const double>);
void slope_traces(const Workers&, const SlopeTraces&, double*);
void product(const Workers&, Strided<const double>, Strided<const double>, Strided<double>);
void cholesky(Strided<const double>, Strided<double>);
void solve_triangular(bool is_lower, Strided<const double>, Strided<const double>, Strided<double>);
void eigenpairs(Strided<const double>, Strided<double> vectors, Strided<double> values);
void run_row_tape(const Workers&, const RowTape&, const RowArguments&);
void run_array_tape(const Workers&, const ArrayInstruction*, int64_t, double*);
// out (count) = the operation on as many of a, b and c as it takes. `out` may be one of them.
void elementwise(Operation, int64_t count, double* out, const double* a, const double* b, const double* c);
// out (rows) = an operation that couples the rows, on a and b. `out` is neither of them.
void along_rows(Operation, int64_t rows, double* out, const double* a, const double* b);

}  // namespace fastgam::FASTGAM_VARIANT
