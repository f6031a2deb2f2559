// Tweedie's series for whole arrays, outside any tape.
#include "kernels/variant/tweedie_series.h"

namespace fastgam::FASTGAM_VARIANT {

void tweedie_series(const Workers& workers, int64_t order, const double* log_count, const double* shape,
                    MutableMatrix out) {
  parallel_rows(workers, out.cols, TweedieSeries::kCyclesPerRow, [&](int64_t begin, int64_t end) {
    TweedieSeries().evaluate(order, end - begin, log_count + begin, shape + begin, out.data + begin,
                             out.stride);
  });
}

}  // namespace fastgam::FASTGAM_VARIANT
