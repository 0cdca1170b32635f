//! Every number that steers `auto`, with its meaning and its reason.
//!
//! The reasons say why a number is of about this size. The exact values are empirical, so judge a change by the
//! accuracy benchmark. Any change can alter answers, and so needs a new [`ENGINE_VERSION`](crate::ENGINE_VERSION).
//!
//! Work is in gate evaluations. A *plain* defect is a stuck-at, transition or chain fault, and a *fitted* one is a
//! bridge or an erratic site. A fault's *bound* is the most of a trace's sampled observations that it could fix.

// The prior, in bits.

/// The least prior of a plain fault, so that on a tiny design a second fault is not cheaper than a few X.
pub(super) const LEAST_SITE_BITS: f64 = 12.0;
/// Added for a fault that would also stop the chains from shifting. The log shows that they did shift.
pub(super) const BREAKS_SHIFT_BITS: f64 = 2.0;
/// Added for a chain defect that the search places. Where a fault in the logic does as well, that is the smaller claim.
pub(super) const CHAIN_EXTRA_BITS: f64 = 1.0;
/// What a bridge costs beyond two plain faults, so that those win over an aggressor that fits by chance.
pub(super) const BRIDGE_EXTRA_BITS: f64 = 1.0;
/// What names a bridge's aggressor and kind, where a list of neighbours leaves a few dozen to choose from.
pub(super) const NEIGHBOUR_BITS: f64 = 6.0;
/// What an erratic site costs beyond two plain faults, before its values. More than a bridge, which explains them.
pub(super) const ERRATIC_EXTRA_BITS: f64 = 1.5;

// The likelihood, in bits.

/// How much cheaper a log with errors is than one more defect, so that one lost row does not invent a defect.
pub(super) const IMPERFECT_LOG_DISCOUNT: f64 = 2.0;
/// A predicted failure that the log lacks. Testers are taken to lose about one row in a hundred at worst.
pub(super) const MISSING_FAILURE_BITS: f64 = 7.0;
/// The least that it takes to name an observation, so that stray failures are not cheap on a tiny test.
pub(super) const LEAST_OBSERVATION_BITS: f64 = 12.0;
/// What a stray failure costs beyond naming its observation. Testers invent rows more seldom than they lose them.
pub(super) const STRAY_FAILURE_EXTRA_BITS: f64 = 4.0;
/// A failure that is simulated as X. More than a coin's toss, since most X pass.
pub(super) const FAILING_X_BITS: f64 = 1.5;
/// Past the square of this many, failures at X pay by the root of their number, since one cause gives a run of them.
pub(super) const FAILING_X_RUN: f64 = 4.0;
/// Passing observations at X pay this times the root of their number, enough to break ties against spreading X.
pub(super) const PASSING_X_BITS: f64 = 0.3;

// What the search minimises.

/// The charge for a wrong observation, in plain faults. Over 1, so a fault that fixes just one is worth adding.
pub(super) const FAULTS_PER_WRONG: f64 = 1.5;
/// While the core is repaired, a fault must fix more observations than this. Chance patches fix two or three.
pub(super) const WRONG_PER_CORE_FAULT: f64 = 4.5;
/// How far a failure at X still counts as wrong, so that a fault that gives it outright wins.
pub(super) const FAILING_X_AS_WRONG: f64 = 0.2;
/// The bits by which a change must be better, so that equals do not replace one another for ever.
pub(super) const LEAST_IMPROVEMENT: f64 = 0.5;
/// The same for a moved chain defect. It is larger, since each success starts a new round of descents.
pub(super) const LEAST_CHAIN_IMPROVEMENT: f64 = 1.0;
/// The most defects in one answer. A log that needs more is a gross defect, and gets a partial answer.
pub(super) const MOST_DEFECTS: usize = 64;

// One step of the descent.

/// The effort of an ordinary step. The true fault is nearly always among this many of the highest bounds.
pub(super) const USUAL_PROBES: usize = 60;
/// The work that one probe stands for in one batch: about a fault of a middling cone.
pub(super) const PROBE_WORK: u64 = 1_500;
/// Allowances grow with the batches up to this many. Most faults are dropped before a later batch is simulated.
pub(super) const PAID_BATCHES: usize = 3;
/// The units of work for a step that has no helpful move yet. Giving up here ends the descent.
pub(super) const UNITS_WITH_NO_MOVE: u64 = 8;
/// The same once it has a helpful move, which a repair can still correct.
pub(super) const UNITS_WITH_GOOD_MOVE: u64 = 4;
/// The same once its best move breaks nothing and is hard to beat.
pub(super) const UNITS_WITH_CLEAN_MOVE: u64 = 1;
/// A move is hard to beat once the next bound is under this times what it fixes. Few faults reach their bounds.
pub(super) const HARD_TO_BEAT: f64 = 1.5;
/// For this many probes of effort, a fault may break one more observation than it has fixed so far.
pub(super) const PROBES_PER_EARLY_BREAK: i64 = 15;
/// The most such breaks while a step has no move at all. Under masking even the true fault breaks some.
pub(super) const FIRST_MOVE_EARLY_BREAKS: i64 = 64;
/// What a failure that is fixed only by X is worth less, so that a fault that fixes fewer outright is still tried.
pub(super) const FIX_BY_X_DISCOUNT: f64 = 0.4;
/// A fault whose bound is this many times below the best is never reached, so it is not even sorted.
pub(super) const BOUND_RANGE: u32 = 50;
/// The same behind a compactor, where the best bounds belong to wide cones and not to defects.
pub(super) const COMPACTED_BOUND_RANGE: u32 = 200;
/// The fewest samples for which bounds are set against the background. With fewer, the difference is noise.
pub(super) const BACKGROUND_SAMPLES: u32 = 32;
/// The multiple of its background that a bound loses. Over 1, so that a narrow cone goes before a wide one.
pub(super) const BACKGROUND_WEIGHT: f64 = 1.5;
/// The standard deviations of its background that it loses too, since both are counts from a sample.
pub(super) const BACKGROUND_SIGMAS: f64 = 2.0;
/// The work after which a compacted die uses the fault dictionary. Most are done before, and never wait for it.
pub(super) const HARD_DIE_WORK: u64 = 2_000_000;
/// The most work for building that dictionary: a few seconds, once for a pattern set.
pub(super) const DICTIONARY_WORK: u64 = 150_000_000;
/// A move from the dictionary that fixes more than this for each break is taken without the cost of a trace.
pub(super) const CLEAR_FIXES_PER_BREAK: i64 = 2;

// Erratic sites and bridges.

/// A fitted site always does as well as a fault there, so against a clean fault its bound must be this much higher.
pub(super) const FITTED_LEAD: f64 = 2.0;
/// The units of work for fitting sites in one step. A fit costs as much as several faults.
pub(super) const FITTING_UNITS: u64 = 2;
/// The share of its bound that a fitted site must fix to convince. Chance gives about half.
pub(super) const CONVINCING_SHARE: f64 = 0.75;
/// A site is not fitted if inverting it breaks more than this for each wrong pattern and each fix.
pub(super) const IMPLAUSIBLE_BREAKS: i64 = 2;
/// The breaks that are allowed on top, for logs of a pattern or two.
pub(super) const IMPLAUSIBLE_SLACK: i64 = 4;
/// Behind a compactor, the bits of the unload for each erratic site. With one each, any log would fit.
pub(super) const UNLOAD_BITS_PER_ERRATIC: usize = 4;
/// The erratic sites that are allowed however short the unload is, so that a small design can have a pair.
pub(super) const ERRATIC_ALWAYS_ALLOWED: usize = 2;
/// How near to the best site another must come to be a victim too. Other defects blur the fits a little.
pub(super) const NEAR_BEST_PERCENT: i64 = 90;
/// The victims that one step tries. Each costs a pass over all nets.
pub(super) const VICTIMS: usize = 6;
/// The bridges that are simulated for each victim. They are ranked well, so later ones seldom win.
pub(super) const AGGRESSORS: usize = 8;
/// The bridges that are looked at to find those. Nets in the victim's cone often fit, and would close a loop.
pub(super) const AGGRESSORS_CHECKED: usize = 64;
/// An aggressor may miss one pattern in this many, which earlier frames and defects not yet found can spoil.
pub(super) const PATTERNS_PER_AGGRESSOR_MISS: u32 = 8;
/// By how many standard deviations it must otherwise beat chance. There may be a million nets to try.
pub(super) const AGGRESSOR_SIGMAS: u32 = 5;

// Broken chains.

/// How often a cell must unload one level to look stuck. Random data does that once in 128 times.
pub(super) const CONSTANT_UNLOADS: u32 = 8;
/// All chains are suspect only past this many wrong observations a pattern, as a broken chain spoils many cells.
pub(super) const CHAIN_WRONG_PER_PATTERN: i64 = 2;
/// They are suspect only if the best move fixes under one part in this many. A defect in the logic does better.
pub(super) const POOR_MOVE_PARTS: i64 = 12;
/// That move must also fix fewer than this for each break, as a chance fit does, or else be rare.
pub(super) const POOR_FIXES_PER_BREAK: i64 = 4;
/// It is rare if it fixes less than one observation in this many patterns.
pub(super) const POOR_PATTERNS_PER_FIX: i64 = 8;
/// The fewest failures for a second look at the chains. Some chain defect fits nearly any shorter log.
pub(super) const CHAIN_TELLING_FAILURES: u64 = 20;
/// From this many defects in the logic, one broken chain is a likely cause of them all.
pub(super) const CHAIN_IMITATING_DEFECTS: usize = 5;
/// From this many faults at the cells of one chain, they may be a stuck load. Two could be a coincidence.
pub(super) const STUCK_LOAD_FAULTS: usize = 3;
/// A chain is suspect if one cell in this many fails at some time. Faults in the logic seldom favour one chain.
pub(super) const CELLS_PER_FAILING_CELL: usize = 3;
/// Where along a chain each kind is first tried. A defect near the true cell already explains much.
pub(super) const COARSE_CHAIN_TWELFTHS: [usize; 4] = [0, 3, 6, 10];
/// How many of those trials are followed up cell by cell. So coarse a look can confuse the kinds.
pub(super) const CHAINS_LOCATED: usize = 3;
/// Chains up to this long are tried cell by cell. Longer ones are first narrowed down, which is cheaper.
pub(super) const CHAIN_WINDOW: usize = 64;
/// The positions tried in each narrowing. Three steps' width is kept, so each cuts the range to under half.
pub(super) const CHAIN_NARROWING_STEPS: usize = 8;
/// A chain defect must leave less than this of what was wrong. Any will fix a few observations by chance.
pub(super) const CHAIN_LEAVES_PERCENT: i64 = 90;
/// The unequal suspects after which listing stops on one side. A difference can vanish again, but not after so many.
pub(super) const CHAIN_LISTING_MISSES: usize = 64;

// The schedule. A stage with `PARTS` gets one part in that many of the work that is left.

/// The part of the budget that is granted on top of it, so that a stage that runs out still prunes what it has.
pub(super) const TIDYING_PARTS: u64 = 8;
/// For the defects that are placed first. The descent needs the rest.
pub(super) const PLACING_PARTS: u64 = 2;
/// For trying every chain. It is smaller, since no sign in the log points to one.
pub(super) const ALL_CHAINS_PARTS: u64 = 4;
/// For the chains that the first answer may imitate. It is fixed, so that a false alarm costs little.
pub(super) const MORE_CHAIN_DEFECTS_WORK: u64 = 6_000_000;
/// For moving chain defects by a pin. Each move takes a whole descent.
pub(super) const OTHER_CHAIN_DEFECTS_WORK: u64 = 3_000_000;
/// For an answer with no guessed chain defect. If there is one, it is quickly found.
pub(super) const WITHOUT_CHAINS_WORK: u64 = 1_500_000;
/// One instalment, for each paid batch, where plain faults have the first go. It finds a handful of faults.
pub(super) const PLAIN_FIRST_WORK: u64 = 3_000_000;
/// An instalment earns another by fixing one part in this many. Patches do not keep that up.
pub(super) const INSTALMENT_PARTS: i64 = 8;
/// Plain faults that leave one part in this many wrong are taken to be the wrong kind of defect.
pub(super) const PLAIN_LEAVES_PARTS: i64 = 4;
/// Repairs get a share of work for each this many defects, since each is taken out in turn.
pub(super) const DEFECTS_PER_SHARE: u64 = 8;
/// What such a share is worth in the repair of the first go.
pub(super) const INSTALMENTS_PER_SHARE: u64 = 2;
/// From this many shares, that go's faults are kept though not exact. Finding them again would cost too much.
pub(super) const MANY_FAULTS_SHARES: u64 = 2;
/// For the first turn of each kind of repair. It is small, so that neither kind holds up an easy case of the other.
pub(super) const FIRST_TURN_WORK: u64 = 1_500_000;
/// How many times more each later turn gets, so that the last turn outweighs all that earlier ones wasted.
pub(super) const TURN_GROWTH: u64 = 3;
/// The turn, from 0, from which SAT is asked too. Before it, repair is the quicker way.
pub(super) const SAT_TURN: u32 = 2;
/// The turns that plain faults get to catch up with an exact answer of other kinds.
pub(super) const PLAIN_TURNS: u32 = 2;
/// The thirds of a plain turn for repairing the core. Once that is right, the small faults follow quickly.
pub(super) const CORE_THIRDS: u64 = 2;
/// How many faults a plain turn may add beyond what could win, since a repair may remove them again.
pub(super) const SPARE_PLAIN_FAULTS: usize = 2;
/// Faults that predict at most one false failure for this many logged ones are taken to be real.
pub(super) const FAILURES_PER_FALSE_PREDICTION: i64 = 200;
/// From this many defects an answer counts as full. Pruning may have dropped a few of the most.
pub(super) const GROSS_DEFECTS: usize = 56;
/// A full answer that leaves more than one failure in this many is a gross defect, which no repair can finish.
pub(super) const GROSS_FAILURES_PER_UNEXPLAINED: i64 = 20;
/// The most defects of an answer that may end the search early. A fitted one counts twice, as in its prior.
pub(super) const FAIR_DEFECTS: usize = 7;
/// Each turn, one missing row in this many failures passes for noise.
pub(super) const FAIR_FAILURES_PER_MISSING: i64 = 25;
/// The same for stray rows. They are rarer, and more often the sign of another defect.
pub(super) const FAIR_FAILURES_PER_STRAY: i64 = 60;
/// Added to the failures in that sum, so that a short log may have lost a row too.
pub(super) const FAIR_SPARE_FAILURES: i64 = 20;
/// A replayed fault ends the search if the opening's answer costs this many times its bits. Repairs gain far less.
pub(super) const DECISIVE_REPLAY_LEAD: f64 = 2.0;
/// The most defects of an exact answer that rules out a replayed fault with more X. More may be imitating that fault.
pub(super) const DEFECTS_AGAINST_REPLAY: usize = 3;
/// The bits by which a replayed fault may cost more than such an answer. It allows for a little X after power-up.
pub(super) const RIVAL_REPLAY_BITS: f64 = 64.0;

// Repair and SAT.

/// The first moves to try at each level of effort. Most dead ends give way at the cheap levels.
pub(super) const REPAIR_MOVES: [usize; 6] = [2, 2, 5, 10, 24, 60];
/// The probes for finding them. A masked fault has a low bound, and lies far down the queue.
pub(super) const REPAIR_PROBES: [usize; 6] = [60, 60, 150, 400, 1000, 4000];
/// The level from which all defects are also taken out at once, which is the costliest attempt.
pub(super) const RESTART_LEVEL: usize = 3;
/// The most probes for the steps after the first move. If that was right, they are easy.
pub(super) const REBUILD_LATER_PROBES: usize = 150;
/// How many more defects a rebuilt hypothesis may have, since one wrong fault can stand for several true ones.
pub(super) const REBUILD_GROWTH: usize = 3;
/// The same for one that is exact, which only two plain faults in place of a fitted defect can beat.
pub(super) const REBUILD_GROWTH_IF_EXACT: usize = 1;
/// The numbers of candidates that are tried in turn. A small pool is far quicker to refute.
pub(super) const SAT_POOLS: [usize; 3] = [150, 600, 3000];
/// For each pool, so that a hard one leaves work for the next.
pub(super) const SAT_POOL_PARTS: u64 = 2;
/// The most faults that SAT may choose. Proving each smaller number too few gets steeply harder.
pub(super) const SAT_MOST_CHOSEN: usize = 8;
/// The observations that a wrong answer adds in new patterns. Each brings a cone of its own.
pub(super) const SAT_NEW_REFUTATIONS: usize = 4;
/// The same in patterns that the formula has, whose cones are mostly there already.
pub(super) const SAT_KNOWN_REFUTATIONS: usize = 8;

// Polishing, and listing suspects.

/// For all attempts to improve an answer. Every die may pay it, so it is small beside the budget.
pub(super) const POLISH_WORK: u64 = 4_000_000;
/// For one attempt to replace a set of defects, so that some dozens of sets get a turn.
pub(super) const COVER_WORK: u64 = 150_000;
/// The same for an attempt that needs a whole step of the search.
pub(super) const REBUILD_ATTEMPT_WORK: u64 = 300_000;
/// How many times the work of the first listing must be left for an attempt, whose result is listed anew.
pub(super) const RELISTING_RESERVE: u64 = 2;
/// For listing the multiplets after the first, each of which costs as much as that one.
pub(super) const ALTERNATIVES_WORK: u64 = 16_000_000;
/// By how many plain faults an exact answer may trail and still be shown, which is about one fitted defect.
pub(super) const RUNNER_UP_FAULTS: f64 = 2.0;
/// The largest set of defects that is replaced by as many. The ways to do it grow as a power of the size.
pub(super) const SMALL_SET: usize = 3;
/// The likely branches that go first, for each fault of a replacement.
pub(super) const COVER_MOVES: usize = 4;
/// The probes for finding them. A little more than usual, since several are wanted.
pub(super) const COVER_PROBES: usize = 80;
/// For finding them, so that work is left to follow them.
pub(super) const COVER_RANKING_PARTS: u64 = 2;
/// The first moves to try where a set may be one fitted defect. Such a defect stands out if it is there.
pub(super) const SET_REBUILD_MOVES: usize = 3;
/// The first moves to try in place of a defect that leans on X. The best may well be that defect again.
pub(super) const X_REBUILD_MOVES: usize = 4;
/// For each such defect, so that the others get a turn.
pub(super) const X_REBUILD_PARTS: u64 = 2;
/// The near misses that are tried in place of a defect. They are sorted, so later ones seldom win.
pub(super) const SWAPPED_NEAR_MISSES: usize = 4;
/// Among this many failures, one that is missing is no sign of a bridge.
pub(super) const CHANCE_BRIDGE_FAILURES: i64 = 30;
/// The most suspects that a bridge lists. A short log lets thousands of aggressors fit, which helps nobody.
pub(super) const MOST_BRIDGE_SUSPECTS: usize = 50;
/// For each family's equals of a fitted defect. Plain suspects are cheap, and are listed in full.
pub(super) const FITTED_LISTING_WORK: u64 = 3_000_000;
/// How many fitted defects get that much. More share their work, so that the total stays bounded.
pub(super) const FULLY_LISTED_DEFECTS: u64 = 3;
/// For finding a plain fault of another family that does the same. Only one is wanted.
pub(super) const OTHER_FAMILY_WORK: u64 = 400_000;
/// The near misses that are kept for each defect, to be ranked and to link defects.
pub(super) const NEAR_MISSES: usize = 40;
/// For finding them. It is tiny, since every defect of every die pays it.
pub(super) const NEAR_MISS_WORK: u64 = 20_000;
/// A near miss must be able to fix one part in this many of what the defect does.
pub(super) const NEAR_MISS_BOUND_RANGE: u32 = 2;
/// It may break as many observations as the defect changes and this many more, for the sake of short logs.
pub(super) const NEAR_MISS_BREAKS: i64 = 4;

// The posterior. Its prior and its likelihoods are not here but in `posterior`, since they are no matter of effort.

/// For the rivals of one plain fault, for each paid batch. Every defect of every die may pay it.
pub(super) const RIVALS_WORK: u64 = 150_000;
/// Up to this many defects share that. The nearest rivals are tried first, and are the likeliest.
pub(super) const DEFECTS_SHARING_RIVALS_WORK: u64 = 3;
/// For each kind of candidate in a survey, for each paid batch.
pub(super) const SURVEY_WORK: u64 = 1_000_000;
/// For all attempts to replace some defects by fewer.
pub(super) const REGROUPING_WORK: u64 = 15_000_000;
/// How near to the best site another must come to be a candidate, where the best leaves failures over.
pub(super) const PARTIAL_RIVAL_PERCENT: i64 = 70;
/// How near to that one set of a net's receivers must come, for a set at each level to be tried.
pub(super) const ONE_SET_PERCENT: i64 = 60;
/// The most receivers of one net among which a set is searched.
pub(super) const MOST_SEARCHED_RECEIVERS: usize = 64;
/// The most that are fitted one by one. With more, a wide net could pass for any defects behind it.
pub(super) const MOST_DISAGREEING_RECEIVERS: usize = 8;
/// The victims whose aggressors are sought. Many sites in a row fit alike, and only the aggressor tells them apart.
pub(super) const BRIDGE_VICTIMS: usize = 24;
/// The aggressors of a victim that are candidates of their own. Each is checked for a loop.
pub(super) const NAMED_AGGRESSORS: usize = 12;
/// The bridges whose far ends are fitted. Each costs several searches among receivers.
pub(super) const TWO_SIDED_BRIDGES: usize = 8;
/// The failures that a far end must promise to make up for one pattern in which it has the wrong level.
pub(super) const FAILURES_PER_AGGRESSOR_MISS: i64 = 4;
/// The fewest patterns from which the nets that an open follows are sought. Naming one net costs as many bits.
pub(super) const LEAST_PATTERNS_FOR_COUPLING: u32 = 24;
/// The fits for which they are sought. Each takes four passes over all nets.
pub(super) const COUPLED_FITS: usize = 3;
/// A plain fault that fits this many patterns is left in place while other defects are regrouped.
pub(super) const BORNE_OUT_PATTERNS: i64 = 10;
/// The most defects that take the place of a group. Each takes a survey or two.
pub(super) const MOST_REBUILT_DEFECTS: usize = 4;
/// From this many failures a pattern, a compactor counts as saturated. Most single defects give fewer.
pub(super) const SATURATING_FAILURES_PER_PATTERN: u64 = 2;
/// The most groups that are tried because one net lies on the paths of all their failures.
pub(super) const MOST_COVERS: usize = 6;
/// What a failure costs that a step of regrouping leaves to the next: about what a defect of no model pays for one.
pub(super) const LEFT_FOR_LATER_BITS: f64 = 6.0;
/// By how much a regrouped account may trail before its candidates are counted, and still matter after.
pub(super) const RIVAL_BITS: f64 = 12.0;
/// By how much it must lead to go before plain faults that fit exactly. Real faults can lie side by side.
pub(super) const LEAD_OVER_PLAIN_BITS: f64 = 6.0;
/// By how much it must lead for the search's own account not to be surveyed.
pub(super) const OUTDONE_BITS: f64 = 30.0;
/// The most failures of a modelled fault that may be likelier named one by one than caused by it.
pub(super) const MOST_NAMED_FAILURES: i64 = 64;

// What is listed, and the ranking.

/// The chance of a bridge from which one that the search has found stays the first suspect.
pub(super) const LEAST_BRIDGE_CHANCE: f64 = 0.1;
/// The chance that a place must add to be listed after the equals of a modelled fault.
pub(super) const LEAST_STAND_IN: f64 = 0.012;
/// The chance from which a place is listed for a defect of no model. The patterns have told the others apart.
pub(super) const LEAST_ERRATIC_SUSPECT: f64 = 0.001;
/// The same for a place that does not give the log alone, and so keeps its multiplet from being exact.
pub(super) const LEAST_INEXACT_SUSPECT: f64 = 0.02;
/// By how much an account with defects of no model may trail the first, and be listed.
pub(super) const LISTED_ACCOUNT_BITS: f64 = 6.0;
/// The most bits that many suspects earn. It is under any prior, so one fault fewer always stays likelier.
pub(super) const MOST_SUSPECT_CREDIT: f64 = 6.0;
/// The most that a stand-in scores, as a share of what the equals of a modelled fault do.
pub(super) const STAND_IN_SCORE: f64 = 0.5;
/// Scores up to this are for faults that no multiplet lists, so that they rank below all that one does.
pub(super) const NEAR_MISS_SCORE: f64 = 10.0;
/// How many of those are ranked for each defect, which keeps the ranking readable.
pub(super) const RANKED_NEAR_MISSES: usize = 10;

// Rivals, for adaptive sessions. Each one that is found costs patterns on the tester.

/// The imitations to look for, for each defect. A pattern against one tends to refute its like.
pub(super) const IMITATION_ATTEMPTS: usize = 4;
/// The attempts that may fail. Each has fewer faults to choose from than the last.
pub(super) const IMITATION_FAILURES: usize = 2;
/// For each attempt. An imitation that takes longer to find is too contrived to be likely.
pub(super) const IMITATION_WORK: u64 = 300_000;
/// The probes for its steps. Fewer than usual, since only one defect's failures are open.
pub(super) const IMITATION_PROBES: usize = 40;
/// How many more faults than the answer it may have. Each makes it far less likely.
pub(super) const IMITATION_GROWTH: usize = 2;
/// The nodes behind each defect that are searched for hidden faults. Those further off show by other paths.
pub(super) const NODES_BEHIND: usize = 60;
/// For each of the two checks of all hidden faults. The nearest are checked first.
pub(super) const HIDDEN_WORK: u64 = 1_500_000;
/// The most observations that a rival may get wrong, as one slip of the tester could.
pub(super) const NEARLY_FITTING_WRONG: i64 = 8;
/// For mending an overthrown answer. It comes after a search that has failed, so it is brief.
pub(super) const MENDING_WORK: u64 = 6_000_000;
/// How many faults mending may add, since new patterns can show several that were hidden.
pub(super) const MENDING_GROWTH: usize = 4;

// What work outside the simulator is charged, in gate evaluations, so that the budget bounds its time too.

/// For setting one fault against the background.
pub(super) const QUEUE_SORTING_WORK: u64 = 3;
/// For trying one behaviour of a site in one batch.
pub(super) const FIT_BATCH_WORK: u64 = 20;
/// For each point that this changes.
pub(super) const FIT_POINT_WORK: u64 = 4;
/// How many wrong observations are counted by their patterns for one.
pub(super) const WRONG_COUNTED_PER_WORK: u64 = 8;
/// How many nodes a new die is set up for, for one.
pub(super) const NODES_PREPARED_PER_WORK: u64 = 16;
/// How many injected effects the simulator passes over for one.
pub(super) const EFFECTS_PASSED_PER_WORK: u64 = 2;
/// For checking that a bridge closes no loop.
pub(super) const LOOP_CHECK_WORK: u64 = 200;
/// For ranking one bridge.
pub(super) const BRIDGE_RANKING_WORK: u64 = 4;
/// How many comparisons of a net's values with a victim's demands count as one.
pub(super) const COMPARISONS_PER_WORK: u64 = 2;
/// For comparing one wrong point with and without a defect.
pub(super) const SURVEY_ROW_WORK: u64 = 4;
/// How many simple steps of linking defects count as one.
pub(super) const LINK_STEPS_PER_WORK: u64 = 8;
/// How many such steps a look-up in a hash table counts as.
pub(super) const LINK_LOOKUP_STEPS: usize = 8;
