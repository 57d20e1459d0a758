#include <unistd.h>

#include <filesystem>
#include <fstream>

#include "core/cgroup.hpp"
#include "testing.hpp"

namespace {

fastphase::CgroupLimits limits_under(const std::map<std::string, std::string>& files) {
  namespace fs = std::filesystem;
  const fs::path root = fs::temp_directory_path() / ("fastphase-" + std::to_string(getpid()));
  for (const auto& [name, text] : files) {
    fs::create_directories((root / name).parent_path());
    std::ofstream(root / name) << text << '\n';
  }
  const fastphase::CgroupLimits limits = fastphase::read_cgroup_limits(root.string());
  fs::remove_all(root);
  return limits;
}

}  // namespace

TEST(a_jobs_own_cgroup_limits_it) {
  const auto second = limits_under({{"proc/self/cgroup", "0::/slurm/job_7/step_0"},
                                    {"sys/fs/cgroup/slurm/job_7/step_0/memory.max", "max"},
                                    {"sys/fs/cgroup/slurm/job_7/step_0/cpu.max", "150000 100000"},
                                    {"sys/fs/cgroup/slurm/job_7/memory.max", "4096"},
                                    {"sys/fs/cgroup/slurm/job_8/memory.max", "1"},
                                    {"sys/fs/cgroup/slurm/cpu.max", "max 100000"}});
  CHECK(second.bytes == 4096 && second.cpus == 1.5);
  const auto first = limits_under({{"proc/self/cgroup", "5:memory:/job\n3:cpu,cpuacct:/unseen/box"},
                                   {"sys/fs/cgroup/memory/job/memory.limit_in_bytes", "8192"},
                                   {"sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us", "200000"},
                                   {"sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us", "100000"}});
  CHECK(first.bytes == 8192 && first.cpus == 2);
  CHECK(std::isinf(limits_under({{"proc/self/cgroup", "0::/"}}).cpus));
}
