#include "kernels/row_masks.h"

#include <algorithm>
#include <bit>

namespace fastgam {
namespace {

constexpr int64_t kSampleRows = 64, kFewestRows = 256, kRowsInTask = 1024;

}  // namespace

RowMasks::RowMasks(const ModelMatrix& X) : X_(X) {
  for (int64_t k = 0; k < X.predictors; ++k) {
    for (int64_t first = X.bounds[k]; first < X.bounds[k + 1]; first += kGroupColumns)
      groups_.push_back({first, std::min(kGroupColumns, X.bounds[k + 1] - first), k});
  }
}

void RowMasks::find(int64_t row, uint8_t* masks) const {
  for (const ColumnGroup& group : groups_) {
    const double* values = X_.data + row * X_.p + group.first;
    unsigned mask = 0;
    for (int64_t c = 0; c < group.cols; ++c) mask |= unsigned(values[c] != 0) << c;
    *masks++ = mask;
  }
}

std::shared_ptr<const RowMasks> RowMasks::if_worthwhile(const Workers& workers, const ModelMatrix& X) {
  if (X.rows < kFewestRows) return nullptr;
  RowMasks found(X);
  const int64_t count = found.groups_.size();
  // Both costs are the cycles that `gram` takes for a row.
  const double columns = X.bounds[X.predictors], dense_cycles = columns * (2 + columns / 24);
  std::vector<uint8_t> sampled(count);
  for (int64_t i = 0; i < kSampleRows; ++i) {
    found.find(i * X.rows / kSampleRows, sampled.data());
    double cycles = 40 + 3 * count, groups = 0;
    for (const uint8_t mask : sampled) {
      if (mask) cycles += ++groups * (std::has_single_bit(mask) ? 3 : 12);
    }
    found.cycles_ += cycles / kSampleRows;
  }
  if (2 * found.cycles_ > dense_cycles) return nullptr;
  found.masks_.resize(X.rows * count);
  parallel_for(workers, (X.rows - 1) / kRowsInTask + 1, columns * X.rows, [&](int64_t task) {
    for (int64_t r = task * kRowsInTask; r < std::min(X.rows, (task + 1) * kRowsInTask); ++r)
      found.find(r, found.masks_.data() + r * count);
  });
  return std::make_shared<const RowMasks>(std::move(found));
}

}  // namespace fastgam
