#include <cholmod.h>

#include <algorithm>
#include <new>
#include <stdexcept>

#include "sparse/backend.h"

// These are null unless CHOLMOD was built with OpenMP.
extern "C" [[gnu::weak]] int omp_get_max_active_levels();
extern "C" [[gnu::weak]] void omp_set_max_active_levels(int);

namespace fastgam {
namespace {

// CHOLMOD would start four threads, whatever the machine has, to copy a few numbers.
struct NoOpenMp {
  const int before = omp_get_max_active_levels ? omp_get_max_active_levels() : 0;

  NoOpenMp() { set(0); }
  ~NoOpenMp() { set(before); }
  static void set(int levels) {
    if (omp_set_max_active_levels) omp_set_max_active_levels(levels);
  }
};

// Each supernode's calls of BLAS take about as long as this many simplicial operations.
constexpr double kSupernodeCost = 5000;

class Cholmod final : public Backend {
 public:
  Cholmod() {
    cholmod_start(&common_);
    common_.print = 0;
    common_.final_ll = true;  // L D L' would accept an indefinite matrix
    common_.quick_return_if_not_posdef = true;
  }

  Cholmod(const Cholmod&) = delete;

  ~Cholmod() override {
    cholmod_free_factor(&factor_, &common_);
    cholmod_free_sparse(&matrix_, &common_);
    cholmod_finish(&common_);
  }

  void load(const Pattern& pattern) {
    const int64_t n = pattern.size();
    matrix_ = cholmod_allocate_sparse(n, n, pattern.entries(), true, true, -1, CHOLMOD_REAL, &common_);
    check();
    std::copy(pattern.starts.begin(), pattern.starts.end(), static_cast<int*>(matrix_->p));
    std::copy(pattern.rows.begin(), pattern.rows.end(), static_cast<int*>(matrix_->i));
  }

  std::vector<int32_t> find_order() {
    analyse(CHOLMOD_SIMPLICIAL);
    return {integers(factor_->Perm), integers(factor_->Perm) + factor_->n};
  }

  void analyse_in_order() {
    common_.nmethods = 1;
    common_.method[0].ordering = CHOLMOD_NATURAL;
    common_.postorder = false;
    analyse(CHOLMOD_SUPERNODAL);
    if (common_.fl < kSupernodeCost * factor_->nsuper) {
      cholmod_change_factor(CHOLMOD_PATTERN, true, false, true, true, factor_, &common_);
      check();
    }
    entries_ = factor_->is_super ? double(factor_->xsize) : common_.lnz;
    for (int s = 0; factor_->is_super && s < int(factor_->nsuper); ++s) {
      supernode_.resize(integers(factor_->super)[s + 1], s);
    }
  }

  double factor_entries() const override { return entries_; }

  bool factor(std::span<const double> values) override {
    std::copy(values.begin(), values.end(), static_cast<double*>(matrix_->x));
    const NoOpenMp serial;
    cholmod_factorize(matrix_, factor_, &common_);
    check();
    return factor_->minor == factor_->n;
  }

  Column column(int64_t j) const override {
    const auto* values = static_cast<const double*>(factor_->x);
    if (!factor_->is_super) {
      const int start = integers(factor_->p)[j];
      return {integers(factor_->i) + start, values + start, integers(factor_->nz)[j]};
    }
    // A supernode is a dense block, by columns, whose rows begin with its own columns.
    const int s = supernode_[j], start = integers(factor_->pi)[s];
    const int64_t place = j - integers(factor_->super)[s], height = integers(factor_->pi)[s + 1] - start;
    return {integers(factor_->s) + start + place, values + integers(factor_->px)[s] + place * (height + 1),
            height - place};
  }

 private:
  static const int* integers(const void* array) { return static_cast<const int*>(array); }

  void analyse(int kind) {
    const NoOpenMp serial;
    common_.supernodal = kind;
    factor_ = cholmod_analyze(matrix_, &common_);
    check();
  }

  void check() const {
    if (common_.status == CHOLMOD_OUT_OF_MEMORY || common_.status == CHOLMOD_TOO_LARGE)
      throw std::bad_alloc();
    if (common_.status < CHOLMOD_OK)
      throw std::runtime_error("CHOLMOD failed with status " + std::to_string(common_.status));
  }

  cholmod_common common_;
  cholmod_sparse* matrix_ = nullptr;
  cholmod_factor* factor_ = nullptr;
  double entries_ = 0;
  std::vector<int> supernode_;  // of each column
};

}  // namespace

std::vector<int32_t> sparse_order(const Pattern& pattern) {
  Cholmod cholmod;
  cholmod.load(pattern);
  return cholmod.find_order();
}

std::unique_ptr<Backend> make_backend(const Pattern& pattern) {
  auto backend = std::make_unique<Cholmod>();
  backend->load(pattern);
  backend->analyse_in_order();
  return backend;
}

std::string backend_name() {
  int version[3];
  cholmod_version(version);
  return "CHOLMOD " + std::to_string(version[0]) + "." + std::to_string(version[1]) + "." +
         std::to_string(version[2]);
}

}  // namespace fastgam
