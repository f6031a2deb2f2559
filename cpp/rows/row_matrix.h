// A dense or a discretised model matrix behind one set of maps. It owns none of its arrays.
#pragma once

#include <memory>

#include "kernels/discrete_shapes.h"
#include "kernels/row_masks.h"

namespace fastgam {

// These number the entries of kMatrixMaps.
enum class Map { kMatvec, kRmatvec, kGram, kRowQuadratic };

class RowMatrix {
 public:
  explicit RowMatrix(const ModelMatrix& X);
  // The matrix R transform, where R is the discretised one.
  RowMatrix(const DiscreteMatrix& R, ConstMatrix transform);

  void apply(Map map, const Workers& workers, int64_t batch, const double* in, double* out) const;

  int64_t n, rows, p, predictors;  // as in ModelMatrix

 private:
  ModelMatrix dense_{};
  std::shared_ptr<const RowMasks> masks_;  // if it is dense, and mostly zeros
  DiscreteMatrix discrete_{};
  ConstMatrix transform_{};
};

// Replaces a square matrix by the mean of itself and its transpose.
void make_symmetric(double* square, int64_t side);

// Memory that is not cleared, and that keeps its place while it is asked for no more than before.
class Scratch {
 public:
  double* of_size(int64_t size);

 private:
  std::unique_ptr<double[]> values_;
  int64_t size_ = 0;
};

}  // namespace fastgam
