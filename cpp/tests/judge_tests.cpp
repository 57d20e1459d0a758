// The judge, on made-up evidence.
#include "solver/verdict/verdict.hpp"
#include "testing.hpp"

namespace {

using fastphase::Ending;
using fastphase::Evidence;
using fastphase::Status;

Evidence fit_at_the_noise() {
  Evidence evidence;
  evidence.fits = evidence.noisy = true;
  evidence.error = evidence.residual = 0.05;
  evidence.dominance = 8;
  return evidence;
}

Evidence confirmed_search() {
  Evidence evidence = fit_at_the_noise();
  evidence.fits = false;
  evidence.searched = evidence.model_error = evidence.needs_witness = true;
  evidence.spread = 0.05;
  return evidence;
}

bool says(const Evidence& evidence, const char* words) {
  return judge(evidence).message.find(words) != std::string::npos;
}

}  // namespace

TEST(every_route_meets_the_cap_on_the_error) {
  for (Evidence evidence : {fit_at_the_noise(), confirmed_search()}) {
    CHECK(judge(evidence).status == Status::NoiseLimited);
    evidence.error = 0.65;
    CHECK(judge(evidence).status == Status::Ambiguous);
    evidence.error = std::nan("");
    CHECK(judge(evidence).status == Status::Ambiguous);
  }
}

TEST(a_search_needs_a_second_start_that_agrees) {
  Evidence evidence = confirmed_search();
  evidence.spread = 0.6;
  CHECK(judge(evidence).status == Status::Ambiguous && says(evidence, "do not agree"));
  evidence.spread.reset();
  CHECK(judge(evidence).status == Status::Ambiguous && says(evidence, "no second start"));
}

TEST(agreement_does_not_excuse_a_lost_part) {
  Evidence evidence = confirmed_search();
  evidence.lost_a_part = true;
  CHECK(judge(evidence).status == Status::Failed && says(evidence, "more of the object"));
}

TEST(light_is_asked_for_only_where_noise_is_the_limit) {
  Evidence evidence = confirmed_search();
  evidence.error = 0.7;
  CHECK(says(evidence, "more light"));
  evidence.misfit = 20;
  CHECK(!says(evidence, "more light"));
}

TEST(starts_that_differ_in_strong_noise_ask_for_light) {
  Evidence evidence = confirmed_search();
  evidence.spread = 0.9;
  CHECK(!says(evidence, "more light"));
  evidence.noise_error = 0.6;
  CHECK(says(evidence, "more light"));
}

TEST(a_central_spot_must_fit_to_the_noise) {
  Evidence evidence = fit_at_the_noise();
  evidence.mostly_overlap = true;
  CHECK(judge(evidence).status == Status::NoiseLimited);
  evidence.model_error = true;
  CHECK(judge(evidence).status == Status::Ambiguous);
  evidence.model_error = false;
  evidence.error = 0.4;
  CHECK(judge(evidence).status == Status::Ambiguous);
}

TEST(a_large_residual_is_not_called_a_fit) {
  Evidence evidence = fit_at_the_noise();
  evidence.error = 0.9;
  CHECK(says(evidence, "fits y"));
  evidence.residual = 0.65;
  CHECK(!says(evidence, "fits y") && says(evidence, "0.65"));
}

TEST(symmetry_is_named_only_if_the_result_is_in_doubt) {
  Evidence evidence = confirmed_search();
  evidence.symmetric = true;
  CHECK(!says(evidence, "nonnegative"));
  evidence.spread = 0.6;
  CHECK(says(evidence, "nonnegative"));
}

TEST(a_solve_that_is_cut_short_names_the_limit_and_no_other_cause) {
  Evidence evidence;
  CHECK(judge(evidence).status == Status::Failed && says(evidence, "support"));
  evidence.ending = Ending::TimeLimit;
  CHECK(says(evidence, "time_limit") && !says(evidence, "support"));
  evidence.ending = Ending::GaveUp;
  CHECK(says(evidence, "thorough"));
}
