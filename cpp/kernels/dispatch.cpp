// Chooses among the instruction sets' builds at run time.
#include <atomic>
#include <vector>

#include "kernels/kernels.h"

namespace fastgam {

namespace baseline {
extern const Kernels table;
}
namespace avx2 {
extern const Kernels table;
}
namespace avx512 {
extern const Kernels table;
}

namespace {

std::vector<const Kernels*> detect() {
  std::vector<const Kernels*> found{&baseline::table};
#ifdef FASTGAM_X86
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    found.push_back(&avx2::table);
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl")) {
      found.push_back(&avx512::table);
    }
  }
#endif
  return found;
}

std::atomic<const Kernels*> selected{nullptr};

}  // namespace

std::span<const Kernels* const> available_kernels() {
  static const std::vector<const Kernels*> found = detect();
  return found;
}

const Kernels& kernels() {
  const Kernels* chosen = selected;
  return chosen ? *chosen : *available_kernels().back();
}

void select_kernels(const Kernels& chosen) { selected = &chosen; }

}  // namespace fastgam
