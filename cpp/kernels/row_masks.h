// Finds where a dense model matrix is zero, as most of a factor, a factor `by`, an `re` or an `fs` term is.
#pragma once

#include <memory>
#include <vector>

#include "kernels/shapes.h"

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

// One of the four maps of X, which skips the zeros if it has masks.
inline void apply_dense(const MapSignature& map, const Workers& workers, const ModelMatrix& X,
                        const RowMasks* masks, int64_t batch, const double* in, double* out) {
  if (masks) return (kernels().*map.masked_kernel)(workers, masks->matrix(), batch, in, out);
  (kernels().*map.kernel)(workers, X, batch, in, out);
}

}  // namespace fastgam
