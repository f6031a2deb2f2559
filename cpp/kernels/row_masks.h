// Finds where a dense model matrix is zero, as most of a factor, a factor `by`, an `re` or an `fs` term is.
#pragma once

#include <memory>
#include <vector>

#include "kernels/kernels.h"

namespace fastgam {

class RowMasks {
 public:
  // The masks of X; or null if a sample of its rows has too few zeros to gain by skipping them.
  static std::shared_ptr<const RowMasks> if_worthwhile(const Workers&, const ModelMatrix& X);

  MaskedMatrix matrix() const {
    return {X_, groups_.data(), int64_t(groups_.size()), masks_.data(), cycles_};
  }

 private:
  explicit RowMasks(const ModelMatrix& X);
  void find(int64_t row, uint8_t* masks) const;

  ModelMatrix X_;
  std::vector<ColumnGroup> groups_;
  std::vector<uint8_t> masks_;
  double cycles_ = 0;
};

}  // namespace fastgam
