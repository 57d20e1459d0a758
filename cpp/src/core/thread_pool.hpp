// A pool that hands out small tasks with low latency and survives fork().
#pragma once

#include <memory>

#include "core/dims.hpp"
#include "core/function_ref.hpp"

namespace fastphase {

class ThreadPool {
 public:
  using Task = FunctionRef<void(Index task, int worker)>;

  explicit ThreadPool(int threads);
  ThreadPool(const ThreadPool&) = delete;
  ThreadPool& operator=(const ThreadPool&) = delete;
  ThreadPool(ThreadPool&&) = delete;
  ThreadPool& operator=(ThreadPool&&) = delete;
  ~ThreadPool();

  [[nodiscard]] int threads() const { return threads_; }

  /// Runs tasks 0 to count - 1, which must not throw. The caller is worker 0.
  void run(Index count, Task task);

 private:
  class Crew;
  void forget_crew_lost_to_fork();

  int threads_;
  unsigned forks_at_start_ = 0;
  std::unique_ptr<Crew> crew_;
};

}  // namespace fastphase
