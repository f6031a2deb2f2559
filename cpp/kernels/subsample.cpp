#include "kernels/subsample.h"

#include <bit>
#include <random>
#include <unordered_map>

namespace fastgam {
namespace {

// Fills the Mersenne Twister's state from a congruential generator, less its first 51 values.
struct CongruentialSeed {
  using result_type = uint32_t;
  uint32_t state;

  template <typename Iterator>
  void generate(Iterator begin, Iterator end) {
    for (int i = 0; i < 51; ++i) state = 69069 * state + 1;
    for (; begin != end; ++begin) *begin = state = 69069 * state + 1;
  }
};

// A uniform index below `bound`, by rejection from the top 16 bits of successive draws.
int64_t draw_index(std::mt19937& generator, int64_t bound) {
  const int bits = std::bit_width(uint64_t(bound - 1));
  while (true) {
    uint64_t value = 0;
    for (int i = 0; i <= bits / 16; ++i) value = value << 16 | generator() >> 16;
    value &= (uint64_t(1) << bits) - 1;
    if (value < uint64_t(bound)) return int64_t(value);
  }
}

}  // namespace

void subsample(uint32_t seed, int64_t n, int64_t size, int64_t* out) {
  CongruentialSeed sequence{seed};
  std::mt19937 generator(sequence);
  std::unordered_map<int64_t, int64_t> moved(2 * size);  // the last element takes the drawn one's place
  const auto element = [&](int64_t i) {
    const auto found = moved.find(i);
    return found == moved.end() ? i : found->second;
  };
  for (int64_t i = 0; i < size; ++i) {
    const int64_t drawn = draw_index(generator, n - i), last = element(n - i - 1);
    out[i] = element(drawn);
    moved[drawn] = last;
  }
}

}  // namespace fastgam
