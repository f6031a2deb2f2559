// The kernels as XLA custom calls: each handler checks its shapes and lends the kernel XLA's threads.
#include "ffi/handlers.h"

#include "kernels/discrete_shapes.h"
#include "kernels/tape_checks.h"
#include "rows/handles.h"
#include "sparse/operations.h"
#include "xla/ffi/api/ffi.h"

namespace fastgam {
namespace {

namespace ffi = xla::ffi;
using Doubles = ffi::Buffer<ffi::F64>;
using Result = ffi::ResultBuffer<ffi::F64>;

class PoolThreads final : public Workers {
 public:
  explicit PoolThreads(ffi::ThreadPool& pool) : pool_(pool) {}
  void launch(std::function<void()> job) const override { pool_.Schedule(std::move(job)); }

 private:
  ffi::ThreadPool& pool_;
};

template <typename Buffer>
Shape shape(const Buffer& buffer) {
  return {buffer.dimensions().begin(), buffer.dimensions().end()};
}

template <typename T>
MatrixView<T> matrix(const Doubles& buffer) {
  return {buffer.typed_data(), buffer.dimensions()[0], buffer.dimensions()[1], buffer.dimensions()[1]};
}

void require_result(Result& out, const Shape& expected) {
  require(shape(*out) == expected, "the result has the wrong shape");
}

// No exception may cross into XLA.
template <typename Body>
ffi::Error guarded(const char* name, const Body& body) {
  try {
    body();
    return ffi::Error::Success();
  } catch (const std::invalid_argument& error) {
    return ffi::Error::InvalidArgument(std::string("fastgam ") + name + ": " + error.what());
  } catch (const std::exception& error) {
    return ffi::Error::Internal(std::string("fastgam ") + name + ": " + error.what());
  }
}

template <int Index>
ffi::Error matrix_map(ffi::ThreadPool pool, Doubles values, ffi::BufferR1<ffi::S64> extent, Doubles operand,
                      Result out) {
  const MapSignature& map = kMatrixMaps[Index];
  return guarded(map.name, [&] {
    const ModelMatrix X =
        model_matrix(values.typed_data(), shape(values), extent.typed_data(), extent.element_count());
    const Batch batch = batch_of(map, X, shape(operand));
    require_result(out, batch.result);
    (kernels().*map.kernel)(PoolThreads(pool), X, batch.count, operand.typed_data(), out->typed_data());
  });
}

template <int Index>
ffi::Error discrete_map(ffi::ThreadPool pool, Doubles tables, ffi::BufferR2<ffi::U16> indices, Doubles dense,
                        ffi::BufferR2<ffi::S64> layout, Doubles operand, int64_t columns, int64_t predictors,
                        int64_t lag, Result out) {
  const MapSignature& map = kMatrixMaps[Index];
  return guarded(map.name, [&] {
    const DiscreteMatrix X = discrete_matrix(
        map, {tables.typed_data(), shape(tables)}, {indices.typed_data(), shape(indices)},
        {dense.typed_data(), shape(dense)}, {layout.typed_data(), shape(layout)}, columns, predictors, lag);
    const Batch batch = batch_of(map, X, shape(operand));
    require_result(out, batch.result);
    (kernels().*map.discrete_kernel)(PoolThreads(pool), X, batch.count, operand.typed_data(),
                                     out->typed_data());
  });
}

ffi::Error bspline(ffi::ThreadPool pool, Doubles x, Doubles knots, int64_t degree, Result out) {
  return guarded("bspline", [&] {
    require_result(out, bspline_shape(shape(x), shape(knots), degree));
    kernels().bspline(PoolThreads(pool), x.typed_data(), knots.typed_data(), degree, matrix<double>(*out));
  });
}

ffi::Error piecewise(ffi::ThreadPool pool, Doubles x, Doubles breaks, Doubles table, Result out) {
  return guarded("piecewise", [&] {
    require_result(out, piecewise_shape(shape(x), shape(breaks), shape(table)));
    kernels().piecewise(PoolThreads(pool), x.typed_data(), breaks.typed_data(), breaks.element_count(),
                        table.typed_data(), table.dimensions()[1], matrix<double>(*out));
  });
}

ffi::Error thin_plate(ffi::ThreadPool pool, Doubles x, Doubles knots, Doubles weights, int64_t power,
                      bool logarithm, Result out) {
  return guarded("thin_plate", [&] {
    const Shape weights_shape = shape(weights);
    require_result(out, thin_plate_shape(shape(x), shape(knots), &weights_shape, power));
    if (out->element_count() == 0) return;
    kernels().thin_plate(PoolThreads(pool), matrix<const double>(x), matrix<const double>(knots),
                         {power, logarithm}, matrix<const double>(weights), matrix<double>(*out));
  });
}

ffi::Error running_sum(Doubles values, Doubles starts, bool reverse, Result out) {
  return guarded("running_sum", [&] {
    require_result(out, running_sum_shape(shape(values), shape(starts)));
    kernels().running_sum(matrix<const double>(values), starts.typed_data(), reverse, matrix<double>(*out));
  });
}

ffi::Error tweedie_series(ffi::ThreadPool pool, Doubles log_count, Doubles gamma_shape, int64_t order,
                          Result out) {
  return guarded("tweedie_series", [&] {
    require_result(out, tweedie_series_shape(shape(log_count), shape(gamma_shape), order));
    kernels().tweedie_series(PoolThreads(pool), order, log_count.typed_data(), gamma_shape.typed_data(),
                             matrix<double>(*out));
  });
}

// `ratios` are the two bounds, and then the score test's.
ffi::Error association(ffi::ThreadPool pool, Doubles eigenvalues, Doubles covariates, Doubles response,
                       Doubles ratios, Doubles candidates, int64_t random, int64_t searches, Result out) {
  return guarded("association", [&] {
    const Shape rows = shape(eigenvalues), W = shape(covariates), X = shape(candidates);
    require(rows.size() == 1 && shape(response) == rows && W.size() == 2 && X.size() == 2 &&
                W[1] == rows[0] && X[1] == rows[0],
            "every operand must have a last entry for each eigenvalue");
    require(0 <= random && random <= W[0] && W[0] - random + 1 < rows[0], "the covariates are too many");
    const double* r = ratios.typed_data();
    require(shape(ratios) == Shape{3} && 0 < r[0] && r[0] < r[1] && r[2] > 0,
            "the ratios must be two positive bounds in order, and one more");
    require_result(out, {X[0], kAssociationResults});
    const AssociationModel model{eigenvalues.typed_data(),
                                 response.typed_data(),
                                 matrix<const double>(covariates),
                                 random,
                                 searches,
                                 r[0],
                                 r[1],
                                 r[2]};
    kernels().association(PoolThreads(pool), model, matrix<const double>(candidates), out->typed_data());
  });
}

ffi::Error slope_traces(ffi::ThreadPool pool, Doubles slopes, Doubles P, Doubles left, Doubles right,
                        Doubles B, Result out) {
  return guarded("slope_traces", [&] {
    const Shape all = shape(slopes), sides = shape(left);
    require(all.size() == 3 && sides.size() == 2, "the slopes must have three dimensions, and the sides two");
    const Shape square{all[1], all[1]};
    require(all[2] == all[1] && shape(P) == square && sides[1] == all[1] && shape(right) == sides &&
                (shape(B).empty() || shape(B) == square),
            "the matrices' shapes do not match");
    require_result(out, {all[0], all[0] + sides[0]});
    const SlopeTraces given{
        slopes.typed_data(),         all[0],         matrix<const double>(P), matrix<const double>(left),
        matrix<const double>(right), B.typed_data(), shape(B).empty()};
    kernels().slope_traces(PoolThreads(pool), given, out->typed_data());
  });
}

Array untyped(const ffi::AnyBuffer& buffer) {
  const auto type = buffer.element_type() == ffi::F64   ? Array::Type::kFloat64
                    : buffer.element_type() == ffi::S32 ? Array::Type::kInt32
                    : buffer.element_type() == ffi::S64 ? Array::Type::kInt64
                                                        : Array::Type::kOther;
  return {buffer.untyped_data(), type, shape(buffer)};
}

// `length` is the last dimension of the result, which has been allocated already.
template <size_t Index>
ffi::Error sparse(ffi::ThreadPool pool, ffi::RemainingArgs given, int64_t columns, int64_t /*length*/,
                  ffi::Result<ffi::AnyBuffer> out) {
  const SparseOperation& operation = kSparseOperations[Index];
  return guarded(operation.name, [&] {
    require(given.size() == operation.operands, "the number of operands is wrong");
    std::vector<Array> operands;
    for (size_t i = 0; i < given.size(); ++i)
      operands.push_back(untyped(given.get<ffi::AnyBuffer>(i).value()));
    operation.run(PoolThreads(pool), operands, columns, untyped(*out));
  });
}

Operand<double> doubles(const ffi::AnyBuffer& buffer) {
  require(buffer.element_type() == ffi::F64, "the arrays must be of float64");
  return {buffer.typed_data<double>(), shape(buffer)};
}

ffi::Error taped_rows(ffi::ThreadPool pool, ffi::BufferR0<ffi::S64> handle, ffi::RemainingArgs given,
                      std::string_view method, bool expected, ffi::RemainingRets wanted) {
  return guarded("taped_rows", [&] {
    std::vector<Operand<double>> operands, results;
    for (size_t i = 0; i < given.size(); ++i)
      operands.push_back(doubles(given.get<ffi::AnyBuffer>(i).value()));
    for (size_t i = 0; i < wanted.size(); ++i)
      results.push_back(doubles(*wanted.get<ffi::AnyBuffer>(i).value()));
    call_rows(PoolThreads(pool), *handle.typed_data(), method, expected, operands, results);
  });
}

// Calls copy(values, count) with a pointer of the buffer's own type.
template <typename Copy>
void with_values(const ffi::AnyBuffer& buffer, const Copy& copy) {
  const int64_t count = buffer.element_count();
  switch (buffer.element_type()) {
    case ffi::F64:
      return copy(static_cast<double*>(buffer.untyped_data()), count);
    case ffi::S64:
      return copy(static_cast<int64_t*>(buffer.untyped_data()), count);
    case ffi::S32:
      return copy(static_cast<int32_t*>(buffer.untyped_data()), count);
    case ffi::PRED:
      return copy(static_cast<bool*>(buffer.untyped_data()), count);
    default:
      throw std::invalid_argument("an array must be of float64, int64, int32 or bool");
  }
}

// The tape's memory starts with its constants. `places` says where each operand goes in it, and then where
// each result is found.
ffi::Error array_tape(ffi::ThreadPool pool, ffi::RemainingArgs given, ffi::Span<const int32_t> code,
                      ffi::Span<const double> constants, ffi::Span<const int32_t> places, Result memory,
                      ffi::RemainingRets wanted) {
  return guarded("array_tape", [&] {
    const int64_t size = memory->element_count();
    const auto tape = checked_array_tape({code.begin(), code.size()}, size);
    require(int64_t(constants.size()) <= size, "the constants do not fit in the tape's memory");
    require(places.size() == given.size() + wanted.size(), "each operand and result must have a place");
    const auto place = [&](size_t index, int64_t count) {
      require(0 <= places[index] && places[index] <= size - count, "a place is outside the tape's memory");
      return memory->typed_data() + places[index];
    };
    std::copy(constants.begin(), constants.end(), memory->typed_data());
    for (size_t i = 0; i < given.size(); ++i) {
      with_values(given.get<ffi::AnyBuffer>(i).value(),
                  [&](const auto* values, int64_t count) { std::copy_n(values, count, place(i, count)); });
    }
    kernels().run_array_tape(PoolThreads(pool), tape.data(), tape.size(), memory->typed_data());
    for (size_t i = 0; i < wanted.size(); ++i) {
      with_values(*wanted.get<ffi::AnyBuffer>(i).value(), [&](auto* values, int64_t count) {
        std::copy_n(place(given.size() + i, count), count, values);
      });
    }
  });
}

auto bind_sparse() {
  return ffi::Ffi::Bind()
      .Ctx<ffi::ThreadPool>()
      .RemainingArgs()
      .Attr<int64_t>("columns")
      .Attr<int64_t>("length")
      .Ret<ffi::AnyBuffer>();
}

template <size_t Index>
XLA_FFI_Handler* sparse_handler() {
  XLA_FFI_DEFINE_HANDLER(kHandler, sparse<Index>, bind_sparse());
  return kHandler;
}

auto bind() { return ffi::Ffi::Bind().Ctx<ffi::ThreadPool>().Arg<Doubles>(); }
auto bind_map() { return bind().Arg<ffi::BufferR1<ffi::S64>>().Arg<Doubles>().Ret<Doubles>(); }
auto bind_discrete_map() {
  return bind()
      .Arg<ffi::BufferR2<ffi::U16>>()
      .Arg<Doubles>()
      .Arg<ffi::BufferR2<ffi::S64>>()
      .Arg<Doubles>()
      .Attr<int64_t>("columns")
      .Attr<int64_t>("predictors")
      .Attr<int64_t>("lag")
      .Ret<Doubles>();
}

XLA_FFI_DEFINE_HANDLER(kMatvec, matrix_map<0>, bind_map());
XLA_FFI_DEFINE_HANDLER(kRmatvec, matrix_map<1>, bind_map());
XLA_FFI_DEFINE_HANDLER(kGram, matrix_map<2>, bind_map());
XLA_FFI_DEFINE_HANDLER(kRowQuadratic, matrix_map<3>, bind_map());
XLA_FFI_DEFINE_HANDLER(kDiscreteMatvec, discrete_map<0>, bind_discrete_map());
XLA_FFI_DEFINE_HANDLER(kDiscreteRmatvec, discrete_map<1>, bind_discrete_map());
XLA_FFI_DEFINE_HANDLER(kDiscreteGram, discrete_map<2>, bind_discrete_map());
XLA_FFI_DEFINE_HANDLER(kDiscreteRowQuadratic, discrete_map<3>, bind_discrete_map());
XLA_FFI_DEFINE_HANDLER(kBspline, bspline, bind().Arg<Doubles>().Attr<int64_t>("degree").Ret<Doubles>());
XLA_FFI_DEFINE_HANDLER(kPiecewise, piecewise, bind().Arg<Doubles>().Arg<Doubles>().Ret<Doubles>());
XLA_FFI_DEFINE_HANDLER(
    kThinPlate, thin_plate,
    bind().Arg<Doubles>().Arg<Doubles>().Attr<int64_t>("power").Attr<bool>("logarithm").Ret<Doubles>());
XLA_FFI_DEFINE_HANDLER(kRunningSum, running_sum,
                       ffi::Ffi::Bind().Arg<Doubles>().Arg<Doubles>().Attr<bool>("reverse").Ret<Doubles>());
XLA_FFI_DEFINE_HANDLER(kTweedieSeries, tweedie_series,
                       bind().Arg<Doubles>().Attr<int64_t>("order").Ret<Doubles>());
XLA_FFI_DEFINE_HANDLER(kAssociation, association,
                       bind()
                           .Arg<Doubles>()
                           .Arg<Doubles>()
                           .Arg<Doubles>()
                           .Arg<Doubles>()
                           .Attr<int64_t>("random")
                           .Attr<int64_t>("searches")
                           .Ret<Doubles>());
XLA_FFI_DEFINE_HANDLER(kSlopeTraces, slope_traces,
                       bind().Arg<Doubles>().Arg<Doubles>().Arg<Doubles>().Arg<Doubles>().Ret<Doubles>());
XLA_FFI_DEFINE_HANDLER(kTapedRows, taped_rows,
                       ffi::Ffi::Bind()
                           .Ctx<ffi::ThreadPool>()
                           .Arg<ffi::BufferR0<ffi::S64>>()
                           .RemainingArgs()
                           .Attr<std::string_view>("method")
                           .Attr<bool>("expected")
                           .RemainingRets());
XLA_FFI_DEFINE_HANDLER(kArrayTape, array_tape,
                       ffi::Ffi::Bind()
                           .Ctx<ffi::ThreadPool>()
                           .RemainingArgs()
                           .Attr<ffi::Span<const int32_t>>("code")
                           .Attr<ffi::Span<const double>>("constants")
                           .Attr<ffi::Span<const int32_t>>("places")
                           .Ret<Doubles>()
                           .RemainingRets());

}  // namespace

std::vector<std::pair<std::string, void*>> ffi_handlers() {
  const auto entry = [](const std::string& name, XLA_FFI_Handler* handler) {
    return std::pair{"fastgam_" + name, reinterpret_cast<void*>(handler)};
  };
  std::vector handlers{entry(kMatrixMaps[0].name, kMatvec),
                       entry(kMatrixMaps[1].name, kRmatvec),
                       entry(kMatrixMaps[2].name, kGram),
                       entry(kMatrixMaps[3].name, kRowQuadratic),
                       entry("discrete_matvec", kDiscreteMatvec),
                       entry("discrete_rmatvec", kDiscreteRmatvec),
                       entry("discrete_gram", kDiscreteGram),
                       entry("discrete_row_quadratic", kDiscreteRowQuadratic),
                       entry("bspline", kBspline),
                       entry("piecewise", kPiecewise),
                       entry("thin_plate", kThinPlate),
                       entry("running_sum", kRunningSum),
                       entry("tweedie_series", kTweedieSeries),
                       entry("association", kAssociation),
                       entry("slope_traces", kSlopeTraces),
                       entry("taped_rows", kTapedRows),
                       entry("array_tape", kArrayTape)};
  [&]<size_t... Index>(std::index_sequence<Index...>) {
    (handlers.push_back(entry(kSparseOperations[Index].name, sparse_handler<Index>())), ...);
  }(std::make_index_sequence<kSparseOperationCount>());
  return handlers;
}

}  // namespace fastgam
