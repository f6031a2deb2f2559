#include "kernels/subsample.h"

#include <bit>
#include <random>
#include <vector>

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

// The array 0, 1, 2, ..., of which only the elements that were touched are stored, in an open hash table.
class Population {
 public:
  explicit Population(int64_t draws) : slots_(std::bit_ceil(uint64_t(4 * draws + 1)), {-1, 0}) {}

  int64_t& operator[](int64_t index) {
    const uint64_t mask = slots_.size() - 1;
    uint64_t slot = uint64_t(index) * 0x9e3779b97f4a7c15u >> 20 & mask;
    while (slots_[slot].first >= 0 && slots_[slot].first != index) slot = (slot + 1) & mask;
    if (slots_[slot].first < 0) slots_[slot] = {index, index};
    return slots_[slot].second;
  }

 private:
  std::vector<std::pair<int64_t, int64_t>> slots_;
};

}  // namespace

void subsample(uint32_t seed, int64_t n, int64_t size, int64_t* out) {
  CongruentialSeed sequence{seed};
  std::mt19937 generator(sequence);
  Population population(size);
  for (int64_t i = 0; i < size; ++i) {  // the last element takes the drawn one's place
    int64_t& drawn = population[draw_index(generator, n - i)];
    out[i] = drawn;
    drawn = population[n - i - 1];
  }
}

}  // namespace fastgam
