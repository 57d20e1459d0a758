// The policy's order of attempts, on made-up signs.
#include <algorithm>

#include "solver/route.hpp"
#include "testing.hpp"

namespace {

using fastphase::Effort;
using fastphase::Round;
using fastphase::Signs;

Signs signs_of(bool periodic, bool loose) {
  Signs signs;
  signs.periodic = [periodic] { return periodic; };
  signs.loose = [loose] { return loose; };
  signs.fills = [loose] { return !loose; };
  return signs;
}

auto times(Round round, const Signs& signs, Effort effort) {
  const std::vector<Round> rounds = later_rounds(signs, effort);
  return std::count(rounds.begin(), rounds.end(), round);
}

}  // namespace

TEST(a_bright_element_in_a_box_costs_no_look_at_the_frame) {
  Signs signs;
  signs.bright_element = true;
  signs.periodic = signs.loose = signs.fills = []() -> bool { throw std::logic_error("looked"); };
  CHECK(!searches_first(signs));
}

TEST(a_cameras_frame_is_searched_first_and_a_tight_simulation_is_not) {
  CHECK(searches_first(signs_of(false, false)));
  CHECK(searches_first(signs_of(true, true)));
  CHECK(!searches_first(signs_of(true, false)));
}

TEST(what_the_caller_has_named_is_never_searched) {
  Signs signs = signs_of(false, true);
  signs.open = false;
  CHECK(times(Round::Search, signs, Effort::Thorough) == 0);
}

TEST(a_thorough_solve_tries_every_round_whatever_the_signs) {
  for (unsigned bits = 0; bits < 64; ++bits) {
    Signs signs = signs_of((bits & 1U) != 0, (bits & 2U) != 0);
    signs.centered = (bits & 4U) != 0;
    signs.bright_element = (bits & 8U) != 0;
    signs.marked_reference = (bits & 16U) != 0;
    signs.support_given = (bits & 32U) != 0;
    for (const Round round : {Round::Rivals, Round::Starts, Round::Search}) {
      CHECK(times(round, signs, Effort::Thorough) > 0);
      CHECK(times(round, signs, Effort::Quick) <= times(round, signs, Effort::Normal));
    }
  }
}

TEST(the_budget_grows_with_effort_and_no_faster_than_the_frame) {
  constexpr fastphase::Index kLarge = 1 << 24;
  CHECK(budget_for(Effort::Quick, kLarge) < budget_for(Effort::Normal, kLarge));
  CHECK(budget_for(Effort::Normal, kLarge) < budget_for(Effort::Thorough, kLarge));
  CHECK(budget_for(Effort::Normal, 2 * kLarge) <= 2 * budget_for(Effort::Normal, kLarge));
}

TEST(holes_in_a_mask_are_searched_first_even_if_the_edges_seem_to_join) {
  fastphase::Signs signs;
  signs.centered = signs.marked_reference = true;
  signs.periodic = [] { return true; };
  signs.loose = [] { return false; };
  CHECK(fastphase::searches_first(signs));
}
