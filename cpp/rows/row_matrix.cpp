#include "rows/row_matrix.h"

#include <sys/mman.h>

namespace fastgam {
namespace {

Strided<const double> reading(const double* data, int64_t rows, int64_t cols) {
  return {data, rows, cols, cols, 1};
}

Strided<double> writing(double* data, int64_t rows, int64_t cols) { return {data, rows, cols, cols, 1}; }

// out = T S T' for each square S of a batch, made exactly symmetric.
void congruence(const Workers& workers, Strided<const double> T, int64_t batch, const double* S,
                double* out) {
  const int64_t side = T.rows, inner = T.cols;
  std::vector<double> half(side * inner);
  for (int64_t item = 0; item < batch; ++item, S += inner * inner, out += side * side) {
    kernels().product(workers, T, reading(S, inner, inner), writing(half.data(), side, inner));
    kernels().product(workers, reading(half.data(), side, inner), T.transposed(), writing(out, side, side));
    make_symmetric(out, side);
  }
}

}  // namespace

void make_symmetric(double* square, int64_t side) {
  for (int64_t i = 0; i < side; ++i) {
    for (int64_t j = 0; j < i; ++j)
      square[i * side + j] = square[j * side + i] = (square[i * side + j] + square[j * side + i]) / 2;
  }
}

double* Scratch::of_size(int64_t size) {
  if (size <= size_ && values_) return values_.get();
  values_.reset();
  values_.reset(new double[size]);
  size_ = size;
#ifdef MADV_HUGEPAGE
  // The system clears large pages several times as fast as it hands out small ones. NumPy asks for them too.
  constexpr uintptr_t kLargePage = 1 << 21;
  const auto begin = reinterpret_cast<uintptr_t>(values_.get()), end = begin + size * sizeof(double);
  const uintptr_t first = (begin + kLargePage - 1) / kLargePage * kLargePage;
  if (first + kLargePage <= end) madvise(reinterpret_cast<void*>(first), end - first, MADV_HUGEPAGE);
#endif
  return values_.get();
}

RowMatrix::RowMatrix(const ModelMatrix& X)
    : n(X.n),
      rows(X.rows),
      p(X.p),
      predictors(X.predictors),
      dense_(X),
      masks_(RowMasks::if_worthwhile(fresh_threads(), X)) {}

RowMatrix::RowMatrix(const DiscreteMatrix& R, ConstMatrix transform)
    : n(R.n), rows(R.rows), p(transform.cols), predictors(R.predictors), discrete_(R), transform_(transform) {
  require(transform.rows == R.p && p > 0, "the transform must have a row for each column");
}

void RowMatrix::apply(Map map, const Workers& workers, int64_t batch, const double* in, double* out) const {
  if (batch == 0) return;
  const MapSignature& signature = kMatrixMaps[int(map)];
  if (!transform_.data) return apply_dense(signature, workers, dense_, masks_.get(), batch, in, out);
  const int64_t own = transform_.rows;
  const auto T = reading(transform_.data, own, p);
  const DiscreteMap kernel = kernels().*signature.discrete_kernel;
  std::vector<double> between(batch * own * (signature.takes_pairs() ? own : 1));
  switch (map) {
    case Map::kMatvec:
      kernels().product(workers, reading(in, batch, p), T.transposed(), writing(between.data(), batch, own));
      return kernel(workers, discrete_, batch, between.data(), out);
    case Map::kRmatvec:
      kernel(workers, discrete_, batch, in, between.data());
      return kernels().product(workers, reading(between.data(), batch, own), T, writing(out, batch, p));
    case Map::kGram:
      kernel(workers, discrete_, batch, in, between.data());
      return congruence(workers, T.transposed(), batch, between.data(), out);
    case Map::kRowQuadratic:
      congruence(workers, T, batch, in, between.data());
      return kernel(workers, discrete_, batch, between.data(), out);
  }
}

}  // namespace fastgam
