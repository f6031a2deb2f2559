// The operations of a row tape that couple its rows.
#include "kernels/variant/elementary.h"

namespace fastgam::FASTGAM_VARIANT {
namespace {

// Calls action(r, the row that numbers[r] names), which is kept within the rows whatever the tape computed.
template <typename Action>
void for_each_named_row(int64_t rows, const double* numbers, const Action& action) {
  using Whole = int32_t __attribute__((vector_size(4 * kLanes)));
  constexpr int64_t kAtOnce = 256;
  const Vec last = elementary::all(std::min<int64_t>(rows - 1, INT32_MAX));
  int32_t named[kAtOnce];
  for (int64_t first = 0; first < rows; first += kAtOnce) {
    const int64_t count = std::min(kAtOnce, rows - first);
    for (int64_t i = 0; i < count; i += kLanes) {
      const Vec given = load(numbers + first + i, count - i), positive = given > 0 ? given : Vec{};
      const Whole whole = __builtin_convertvector(positive < last ? positive : last, Whole);
      std::memcpy(named + i, &whole, sizeof whole);
    }
#pragma GCC unroll 4
    for (int64_t i = 0; i < count; ++i) action(first + i, named[i]);
  }
}

// Running sums down the rows if Step is 1, or up them if it is -1. Each run's first row has a start.
template <int Step>
void running_sums(int64_t rows, double* out, const double* values, const double* starts) {
  constexpr int64_t kAtOnce = 64;
  double carried = 0;
  for (int64_t done = 0; done < rows; done += kAtOnce) {
    const int64_t count = std::min(kAtOnce, rows - done);
    int64_t r = Step > 0 ? done : rows - 1 - done;
    if (count == kAtOnce && elementary::are_zeros(starts + (Step > 0 ? r : r + 1 - count), 1, kAtOnce)) {
      // Only every fourth sum waits for the one before.
      for (int64_t i = 0; i < count; i += 4, r += 4 * Step) {
        const double one = values[r], two = one + values[r + Step], three = two + values[r + 2 * Step];
        const double four = three + values[r + 3 * Step];
        out[r] = carried + one, out[r + Step] = carried + two, out[r + 2 * Step] = carried + three;
        out[r + 3 * Step] = carried += four;
      }
      continue;
    }
    for (int64_t i = 0; i < count; ++i, r += Step) {
      if (Step > 0 && starts[r] != 0) carried = 0;
      out[r] = carried += values[r];
      if (Step < 0 && starts[r] != 0) carried = 0;
    }
  }
}

}  // namespace

void along_rows(Operation operation, int64_t rows, double* out, const double* a, const double* b) {
  switch (operation) {
    case Operation::largest:
      VectorMap(out, rows).setConstant(ConstVectorMap(a, rows).maxCoeff<Eigen::PropagateNaN>());
      return;
    case Operation::take:
      return for_each_named_row(rows, b, [=](int64_t r, int32_t named) { out[r] = a[named]; });
    case Operation::put:
      VectorMap(out, rows).setZero();
      return for_each_named_row(rows, b, [=](int64_t r, int32_t named) { out[named] += a[r]; });
    case Operation::running_sum:
      return running_sums<1>(rows, out, a, b);
    default:
      return running_sums<-1>(rows, out, a, b);
  }
}

}  // namespace fastgam::FASTGAM_VARIANT
