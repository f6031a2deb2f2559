// Row-wise Kronecker products of marginal bases, formed a few rows at a time and never whole.
#include "kernels/variant/tile.h"

namespace fastgam::FASTGAM_VARIANT {
namespace {

int64_t product_columns(const ConstMatrix* margins, int64_t count) {
  int64_t cols = 1;
  for (int64_t j = 0; j < count; ++j) cols *= margins[j].cols;
  return cols;
}

double absolute_sum(const double* row, int64_t size) {
  Vec total{};
  for (int64_t c = 0; c < size; c += kLanes) {
    const Vec v = load(row + c, size - c);
    total += v < 0 ? -v : v;
  }
  return sum(total);
}

}  // namespace

void project(const Workers& workers, const ConstMatrix* margins, int64_t count, const double* scale,
             ConstMatrix transform, MutableMatrix out) {
  constexpr int64_t kBlockRows = 64;
  const int64_t cols = product_columns(margins, count);
  const Panels packed(transform);
  const double cycles = 20 + cols * (2 + transform.cols / (2.0 * kLanes));
  parallel_rows(workers, out.rows, cycles, [&](int64_t begin, int64_t end) {
    RowMatrix block(transform.data ? kBlockRows : 0, cols);
    for (int64_t r = begin; r < end; r += kBlockRows) {
      const int64_t rows = std::min(kBlockRows, end - r);
      for (int64_t i = 0; i < rows; ++i) {
        double* to = transform.data ? block.row(i).data() : out.data + (r + i) * out.stride;
        product_row(margins, count, r + i, scale ? scale[r + i] : 1.0, to);
      }
      if (transform.data) multiply({block.data(), rows, cols, cols}, packed, row_range(out, r, r + rows));
    }
  });
}

double summarise(const Workers& workers, const ConstMatrix* margins, int64_t count, double* column_sums) {
  const int64_t cols = product_columns(margins, count);
  const Chunks chunks(margins[0].rows, 1024, 64);
  Eigen::MatrixXd partial(cols, chunks.count);
  Eigen::VectorXd largest(chunks.count);
  parallel_for(workers, chunks.count, (20.0 + cols) * chunks.rows, [&](int64_t chunk) {
    Eigen::VectorXd row = Eigen::VectorXd::Zero(round_up(cols, kLanes)), total = row;
    double most = 0;
    for (int64_t r = chunks.begin(chunk); r < chunks.end(chunk); ++r) {
      const double* values = margins[0].data + r * margins[0].stride;
      if (count > 1) product_row(margins, count, r, 1.0, row.data()), values = row.data();
      for (int64_t c = 0; c < cols; c += kLanes)
        store(&total[c], load(&total[c]) + load(values + c, cols - c));
      most = std::max(most, absolute_sum(values, cols));
    }
    partial.col(chunk) = total.head(cols);
    largest[chunk] = most;
  });
  VectorMap total(column_sums, cols);
  total.setZero();
  for (int64_t chunk = 0; chunk < chunks.count; ++chunk) total += partial.col(chunk);
  return chunks.count ? largest.maxCoeff() : 0.0;
}

}  // namespace fastgam::FASTGAM_VARIANT
