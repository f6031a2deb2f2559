// Runs a row tape on blocks of rows, which are short enough for its registers to stay in cache.
#include <optional>

#include "kernels/variant/tweedie_series.h"

namespace fastgam::FASTGAM_VARIANT {
namespace {

constexpr double kCyclesPerRowAndInstruction = 0.6;

bool is_series(const RowInstruction& step) { return step.operation == Operation::tweedie_series; }

// The registers of one thread, and its part of each total.
class Machine {
 public:
  Machine(const RowTape& tape, const RowArguments& arguments, int64_t block, double* totals)
      : tape_(tape),
        arguments_(arguments),
        stride_(round_up(block, 8)),
        memory_(tape.registers * stride_),
        values_(decltype(values_)::Zero(tape.registers)),
        totals_(totals) {
    run(0, tape.uniform, 0, block);
    for (const RowInstruction* step = tape.code; step != tape.code + tape.length; ++step) {
      if (is_series(*step) && value(step->in[2])) series().expect(*value(step->in[2]));
    }
  }

  // Runs a coupled tape, whose registers hold all the rows. The instructions between those that couple the
  // rows still take a few of them at a time, which then stay in cache.
  void run_coupled(int64_t rows) {
    constexpr int64_t kAtOnce = 256;
    for (int64_t begin = tape_.uniform, end; begin < tape_.length; begin = end + 1) {
      for (end = begin; end < tape_.length && tape_.code[end].operation < Operation::largest;) ++end;
      const auto before = values_;
      for (int64_t first = 0; begin < end && first < rows; first += kAtOnce) {
        values_ = before;
        run(begin, end, 0, std::min(kAtOnce, rows - first), first);
      }
      if (end < tape_.length) run(end, end + 1, 0, rows);
    }
  }

  // Runs a range of the instructions on `count` rows. The registers begin at row `first`, and those rows
  // `skipped` further on.
  void run(int64_t begin, int64_t end, int64_t first, int64_t count, int64_t skipped = 0) {
    for (const RowInstruction* step = tape_.code + begin; step != tape_.code + end; ++step) {
      const int operands = kOperations[int(step->operation)].operands;
      const auto operand = [&](int j) { return j < operands ? value(step->in[j]) + skipped : nullptr; };
      const double *a = operand(0), *b = operand(1), *c = operand(2);
      const auto out = [&] { return writable(step->out) + skipped; };
      if (step->operation <= Operation::select) [[likely]] {
        elementwise(step->operation, count, out(), a, b, c);
        continue;
      }
      switch (step->operation) {
        case Operation::tweedie_series:
          series().derivative(*c, count, a, b, out());
          break;
        case Operation::constant:
          VectorMap(out(), count).setConstant(tape_.constants[step->in[0]]);
          break;
        case Operation::parameter:
          VectorMap(out(), count).setConstant(arguments_.parameters[step->in[0]]);
          break;
        case Operation::column:
          values_[step->out] = reinterpret_cast<intptr_t>(arguments_.columns[step->in[0]] + first);
          break;
        case Operation::store:
          elementwise(Operation::copy, count, arguments_.stores[step->out] + first + skipped, a, b, c);
          break;
        case Operation::total:
          totals_[step->out] += total(a, count);
          break;
        default:
          along_rows(step->operation, count, out(), a, b);
      }
    }
  }

 private:
  static double total(const double* values, int64_t count) {
    Vec lanes{};
    for (int64_t r = 0; r < count; r += kLanes) lanes += load(values + r, count - r);
    return sum(lanes);
  }

  RememberedSeries& series() { return series_ ? *series_ : series_.emplace(); }

  const double* value(int32_t index) const { return reinterpret_cast<const double*>(values_[index]); }

  double* writable(int32_t index) {
    double* own = memory_.data() + index * stride_;
    values_[index] = reinterpret_cast<intptr_t>(own);
    return own;
  }

  const RowTape& tape_;
  const RowArguments& arguments_;
  int64_t stride_;
  Eigen::VectorXd memory_;
  // Where each register's value is: in its own memory, or in the column that it was told to read.
  Eigen::Matrix<intptr_t, Eigen::Dynamic, 1> values_;
  double* totals_;
  std::optional<RememberedSeries> series_;
};

}  // namespace

void run_row_tape(const Workers& workers, const RowTape& tape, const RowArguments& arguments) {
  const int64_t rows = arguments.rows;
  const int64_t block = tape.is_coupled ? rows : tape.registers > 40 ? 64 : 128;
  double cycles = kCyclesPerRowAndInstruction * (tape.length + 20);
  if (std::any_of(tape.code, tape.code + tape.length, [](RowInstruction step) { return is_series(step); }))
    cycles += TweedieSeries::kCyclesPerRow;
  const int64_t shortest = tape.is_coupled ? rows : std::max<int64_t>(4e4 / cycles, 4 * block);
  const Chunks chunks(rows, std::max<int64_t>(shortest, 1), 256);
  // The spare rows keep each chunk's totals out of its neighbours' cache lines.
  Eigen::MatrixXd partial = Eigen::MatrixXd::Zero(tape.totals + 8, chunks.count);
  parallel_for(workers, chunks.count, cycles * rows, [&](int64_t chunk) {
    Machine machine(tape, arguments, block, partial.col(chunk).data());
    if (tape.is_coupled) return machine.run_coupled(rows);
    for (int64_t r = chunks.begin(chunk); r < chunks.end(chunk); r += block)
      machine.run(tape.uniform, tape.length, r, std::min(block, chunks.end(chunk) - r));
  });
  for (int64_t j = 0; j < tape.totals; ++j) {
    arguments.totals[j] = 0;
    for (int64_t chunk = 0; chunk < chunks.count; ++chunk) arguments.totals[j] += partial(j, chunk);
  }
}

}  // namespace fastgam::FASTGAM_VARIANT
