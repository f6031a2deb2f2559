// Running sums down the rows. Each column's sum is sequential, and the work is bound by memory.
#include "kernels/variant/tile.h"

namespace fastgam::FASTGAM_VARIANT {

void running_sum(ConstMatrix values, const double* starts, bool reverse, MutableMatrix out) {
  const int64_t n = values.rows, k = values.cols, direction = reverse ? -1 : 1;
  for (int64_t i = 0, r = reverse ? n - 1 : 0; i < n; ++i, r += direction) {
    const bool fresh = i == 0 || starts[reverse ? r + 1 : r] != 0;
    double* to = out.data + r * out.stride;
    for (int64_t c = 0; c < k; c += kLanes) {
      const Vec before = fresh ? Vec{} : load(to - direction * out.stride + c, k - c);
      store(to + c, before + load(values.data + r * values.stride + c, k - c), k - c);
    }
  }
}

}  // namespace fastgam::FASTGAM_VARIANT
