#include "kernels/parallel.h"

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <exception>
#include <memory>
#include <mutex>
#include <system_error>
#include <thread>

namespace fastgam {
namespace {

// Waking a thread costs tens of microseconds, so each must have at least this much to do.
constexpr double kCyclesPerThread = 2e5;

std::atomic<int> limit{1};

// The caller takes tasks too and waits only for those that have begun, so a pool with no free thread
// cannot deadlock it. A helper that starts late finds nothing left, which is why it shares ownership.
struct Job {
  int64_t tasks;
  void (*task)(const void*, int64_t);
  const void* context;
  std::atomic<int64_t> next{0}, finished{0};
  std::mutex mutex;
  std::condition_variable done;
  std::exception_ptr error;

  void work() {
    for (int64_t i = next++; i < tasks; i = next++) {
      try {
        task(context, i);
      } catch (...) {
        std::lock_guard lock(mutex);
        error = std::current_exception();
      }
      if (++finished == tasks) {
        std::lock_guard lock(mutex);
        done.notify_one();
      }
    }
  }

  void wait() {
    // The last task usually ends sooner than a sleeping thread would wake.
    for (int spin = 0; spin < 200 && finished < tasks; ++spin) std::this_thread::yield();
    std::unique_lock lock(mutex);
    done.wait(lock, [this] { return finished == tasks; });
    if (error) std::rethrow_exception(error);
  }
};

struct FreshThreads final : Workers {
  void launch(std::function<void()> job) const override {
    try {
      std::thread(std::move(job)).detach();
    } catch (const std::system_error&) {
      // No thread is to be had, so the caller does this share as well.
    }
  }
};

struct NoThreads final : Workers {
  void launch(std::function<void()>) const override {}
};

}  // namespace

const Workers& no_threads() {
  static const NoThreads threads;
  return threads;
}

const Workers& fresh_threads() {
  static const FreshThreads threads;
  return threads;
}

int thread_limit() { return limit; }
void set_thread_limit(int threads) { limit = std::max(threads, 1); }

void run_tasks(const Workers& workers, int64_t tasks, double cycles, void (*task)(const void*, int64_t),
               const void* context) {
  const auto threads = static_cast<int>(std::min({double(limit), double(tasks), cycles / kCyclesPerThread}));
  if (threads <= 1) {
    for (int64_t i = 0; i < tasks; ++i) task(context, i);
    return;
  }
  const auto job = std::make_shared<Job>();
  job->tasks = tasks;
  job->task = task;
  job->context = context;
  for (int i = 1; i < threads; ++i) workers.launch([job] { job->work(); });
  job->work();
  job->wait();
}

}  // namespace fastgam
