# What this release promised, written by record.py from its source. Never change it.
names:
  subsieve: [InputError, OracleError, OutputError, Pick, Selector, SubsieveError, SubsieveWarning, Summary, UsageError, select]
  subsieve.oracles: [Budget, Cardinality, Constraint, Coverage, Cut, DPP, DiverseCoverage, FacilityLocation, FeatureBased, IndependentSet, Intersection, Linear, LogDet, Matching, Matchoid, Matroid, MinDistance, Objective, Planar, Predicate, Quota, Relevance, Revenue, SaturatedCoverage, SetFunction, WeightedSum]
  subsieve.transforms: [Summarize]
errors:
  subsieve:InputError: [SubsieveError, ValueError, Exception]
  subsieve:OracleError: [SubsieveError, Exception]
  subsieve:OutputError: [SubsieveError, Exception]
  subsieve:SubsieveError: [Exception]
  subsieve:SubsieveWarning: [UserWarning, Warning, Exception]
  subsieve:UsageError: [SubsieveError, ValueError, Exception]
signatures:
  subsieve:Pick: (id, file, gain, record, represents=None)
  subsieve:Selector: (objective, k=None, *, constraint=None, algorithm=None, settings=None, seed=0, given=None, features=None, dimensions=None, items=None, separator=None, text=None, id=None, weight=None, strict=False, embed=None, query=None, n_jobs=None)
  subsieve:Summary: (*, format_version=2, algorithm, settings, selected, value, value_is_estimate=False, random_value=None, guarantee=None, upper_bound=None, rows_read=0, rows_rejected=0, rows_late=0, queries=0, peak_stored=0, passes=1, window=None, group=None, final=True, notes=())
  subsieve:select: (data, objective, k=None, *, constraint=None, algorithm=None, settings=None, seed=0, certify=False, given=None, features=None, dimensions=None, items=None, separator=None, text=None, id=None, weight=None, group_by=None, columns=None, strict=False, embed=None, embed_cache=None, query=None, n_jobs=None)
  subsieve.oracles:Budget: (column, limit)
  subsieve.oracles:Cardinality: (k)
  subsieve.oracles:Constraint: ()
  subsieve.oracles:Coverage: (weights=None, default_weight=1.0)
  subsieve.oracles:Cut: ()
  subsieve.oracles:DPP: (*, kernel='rbf', gamma=None, alpha=10.0, distinct=None)
  subsieve.oracles:DiverseCoverage: (*, kernel='rbf', gamma=None, reference=None, reference_size=None, penalty=1.0, distinct=None)
  subsieve.oracles:FacilityLocation: (*, kernel='rbf', gamma=None, reference=None, reference_size=None, query=None)
  subsieve.oracles:FeatureBased: (concave='sqrt', exponent=0.5, cap=1.0, distinct=None)
  subsieve.oracles:IndependentSet: (column='neighbors', *, symmetric=False, separator='|')
  subsieve.oracles:Intersection: (constraints)
  subsieve.oracles:Linear: (column=None, signed=False)
  subsieve.oracles:LogDet: (*, kernel='rbf', gamma=None, alpha=1.0, distinct=None)
  subsieve.oracles:Matching: (b=1, *, default=None, source='source', target='target')
  subsieve.oracles:Matchoid: (matroids, p=None)
  subsieve.oracles:Matroid: (independent, rank=None)
  subsieve.oracles:MinDistance: (distance, *, metric=None)
  subsieve.oracles:Objective: ()
  subsieve.oracles:Planar: (*, source='source', target='target')
  subsieve.oracles:Predicate: (test, p=None, rank=None)
  subsieve.oracles:Quota: (column, limit, *, default=None, separator='|')
  subsieve.oracles:Relevance: (*, kernel='rbf', gamma=None, query=None)
  subsieve.oracles:Revenue: (exponent=0.5)
  subsieve.oracles:SaturatedCoverage: (*, kernel='rbf', gamma=None, reference=None, reference_size=None, alpha=0.1, distinct=None)
  subsieve.oracles:SetFunction: (function, is_monotone=False, is_nonnegative=False)
  subsieve.oracles:WeightedSum: (terms, weights=())
  subsieve.transforms:Summarize: (objective, k=None, *, constraint=None, algorithm=None, settings=None, seed=0, certify=False, given=None, features=None, items=None, separator=None, text=None, id=None, weight=None, group_by=None, dimensions=None, window=None, every=None, timestamp=None, date_order=None, lateness=None, early=None, lanes=None, strict=False, with_rejects=False, embed=None, query=None)
  subsieve.sklearn:SubsetSelector: (objective='facility-location', k=None, *, constraint=None, algorithm=None, settings=None, seed=0, certify=False, given=None, features=None, dimensions=None, items=None, separator=None, text=None, id=None, weight=None, strict=True, embed=None, query=None, n_jobs=None)
  subsieve.pipelines.beam_yaml:Summarize: (emit='picks', error_handling=None, **config)
  subsieve:Selector.update: (self, data, *, columns=None)
  subsieve:Selector.merge: (self, other)
  subsieve:Selector.result: (self)
  subsieve:Selector.to_bytes: (self)
  subsieve:Selector.save: (self, path)
  subsieve:Selector.from_bytes: (data, *, objective=None, constraint=None, embed=None)
  subsieve:Selector.load: (path, *, objective=None, constraint=None, embed=None)
  subsieve:Summary.to_dict: (self)
  subsieve:Summary.to_json: (self)
  subsieve:Summary.from_json: (text)
  subsieve:Summary.to_arrow: (self)
  subsieve:Summary.to_pandas: (self)
  subsieve.sklearn:SubsetSelector.fit: (self, X, y=None, sample_weight=None, sample_cost=None, *, columns=None)
  subsieve.sklearn:SubsetSelector.partial_fit: (self, X, y=None, sample_weight=None, sample_cost=None, *, columns=None)
  subsieve.sklearn:SubsetSelector.transform: (self, X, y=None, sample_weight=None)
  subsieve.sklearn:SubsetSelector.fit_transform: (self, X, y=None, sample_weight=None, sample_cost=None, *, columns=None)
properties: ["subsieve:Summary.ids", "subsieve:Summary.gains", "subsieve:Summary.records", "subsieve.sklearn:SubsetSelector.summary_", "subsieve.sklearn:SubsetSelector.ranking_", "subsieve.sklearn:SubsetSelector.represents_", "subsieve.sklearn:SubsetSelector.gains_"]
scripts:
  subsieve: subsieve.pipelines.cli:main
flags:
  subsieve:
    value: []
    switch: [--help, --version]
  subsieve select:
    value: [--algorithm, --assignments, --avro-schema, --budget, --columns, --constraint, --date-order, --decimal, --delimiter, --dimensions, --disorder, --early, --embed, --embed-cache, --encoding, --every, --features, --file-column, --format, --gamma, --given, --group-by, --id, --items, --k, --kernel, --lanes, --lateness, --min-distance, --n-jobs, --objective, --output, --query, --query-text, --quota, --reference, --rejects, --report, --resume, --save, --seed, --separator, --set, --text, --timestamp, --weight, --window, -k]
    switch: [--certify, --directed, --header, --help, --json, --no-header, --strict]
  subsieve score:
    value: [--budget, --columns, --constraint, --date-order, --decimal, --delimiter, --dimensions, --embed, --embed-cache, --encoding, --features, --file-column, --format, --gamma, --given, --id, --items, --k, --kernel, --min-distance, --n-jobs, --objective, --output, --query, --query-text, --quota, --reference, --rejects, --seed, --selection, --separator, --set, --text, --weight, -k]
    switch: [--certify, --directed, --header, --help, --json, --no-header, --strict]
  subsieve compare:
    value: [--algorithm, --budget, --columns, --constraint, --date-order, --decimal, --delimiter, --dimensions, --embed, --embed-cache, --encoding, --features, --file-column, --format, --gamma, --given, --id, --items, --k, --kernel, --lanes, --min-distance, --n-jobs, --objective, --output, --query, --query-text, --quota, --reference, --report, --seed, --separator, --set, --text, --weight, -k]
    switch: [--certify, --directed, --header, --help, --json, --no-header, --strict]
  subsieve run:
    value: [--date]
    switch: [--help]
choices:
  --objective: [coverage, cut, dpp, diverse-coverage, facility-location, feature-based, linear, log-det, relevance, revenue, saturated-coverage]
  --constraint: [budget, independent-set, matching, min-distance, planar, quota]
  --kernel: [rbf, cosine, laplace, haversine, tanimoto, precomputed]
  --format: [csv, jsonl, json, parquet, avro, npy, npz, arrow, xlsx, svmlight, lines, sets, edges]
algorithms:
  ladder:
    finish: true
    ladder.depth: null
    ladder.slack: 0.9
  sieve:
    finish: true
    sieve.epsilon: 0.1
  random-order:
    finish: true
    random-order.alpha: 10
    random-order.expected_rows: null
  random-order-nonmonotone:
    finish: true
    random-order-nonmonotone.alpha: 8
    random-order-nonmonotone.expected_rows: null
  multilinear-sieve:
    finish: true
    multilinear-sieve.epsilon: 0.2
    multilinear-sieve.fraction: 0.24
    multilinear-sieve.offline: random-greedy
    multilinear-sieve.samples: 8
  quickstream:
    finish: true
    quickstream.epsilon: 0.2
    quickstream.threshold: null
    quickstream.block_size: 1
    quickstream.postprocess: null
  multipass-linear:
    finish: true
    multipass-linear.epsilon: 0.4
  local-search:
    finish: true
    local-search.passes: null
    local-search.target: null
  randomized-local-search:
    finish: true
    randomized-local-search.epsilon: 0.2
    randomized-local-search.passes: 1
    randomized-local-search.buffer: null
  k-system:
    finish: true
    k-system.threshold: null
    k-system.use_rank: true
  reduction:
    finish: true
    reduction.base: null
    reduction.copies: null
    reduction.epsilon: 0.1
  greedy:
    finish: true
  density-greedy:
    finish: true
  random-greedy:
    finish: true
  repeated-greedy:
    finish: true
  exhaustive:
    finish: true
  take-if-feasible:
    finish: false
  preemption:
    finish: true
  random:
    finish: false
    random.sample: null
  graph-greedy:
    graph-greedy.neighbours: null
    graph-greedy.comparisons: null
    graph-greedy.regions: null
yaml outputs:
  picks:
    good: [window_start, window_end, final, rank, gain, name, x, y, tags, town, rent, time]
    bad: [element, msg, stack]
  summaries:
    good: [window_start, window_end, final, group, ids, value, guarantee, upper_bound, rows_read, rows_rejected, rows_late, json, random_value]
  text:
    good: [window_start, window_end, final, rank, gain, name, x, y, tags, town, rent, time]
  vector:
    good: [window_start, window_end, final, rank, gain, name, x, y, tags, town, rent, time]
  query:
    good: [window_start, window_end, final, rank, gain, name, x, y, tags, town, rent, time]
  embedded text:
    good: [window_start, window_end, final, rank, gain, name, x, y, tags, town, rent, time]
  separator:
    good: [window_start, window_end, final, rank, gain, name, x, y, tags, town, rent, time]
result fields:
  summary: [format_version, algorithm, settings, selected, value, value_is_estimate, random_value, guarantee, upper_bound, rows_read, rows_rejected, rows_late, queries, peak_stored, passes, window, group, final, notes]
  summary.settings: [objective, k, constraints, given, seed, set, columns]
  summary.selected: [id, file, gain, record]
  summary.window: [start, end]
  table of picks: [rank, pick_id, file, gain]
  reject of a file: [file, position, reason, text]
  summary.selected, facility location: [id, file, gain, record, represents]
  table of picks, facility location: [rank, pick_id, file, gain, represents, id, x, tags, shop]
  table of groups and windows: [window_start, window_end, group, rank, pick_id, file, gain, represents, id, x, tags, shop, time]
  assignments: [window_start, window_end, group, id, pick_id, pick_rank, similarity]
steps:
  flink, with a vote and every kind of lane:
    Bind/ParDo(BindStream): []
    Candidates: []
    Count: []
    Decode: []
    Late/Admit: []
    Late/Judge/ParDo(_JudgeByTimestamp): []
    Late/Window: []
    Letters: []
    Merge/Process/ParDo(GatherLanes): [bag reports, read_modify_write shown, timer ts-gather]
    Misfits: []
    OneKey: []
    Read/Pull: []
    Read/Start: []
    Rejects: []
    Vote/Process/ParDo(ShapeVote): [bag held, read_modify_write poll, timer ts-vote]
    Write: []
    ladder/Lanes/Process/ParDo(StreamLane): [bag held, bag lane, read_modify_write counts, timer ts-due]
    ladder/Route: []
    local-search/Lanes/Process/ParDo(StreamLane): [bag held, bag lane, read_modify_write counts, timer ts-due]
    local-search/Route: []
    reduction/Copy1/Process/ParDo(StreamLane): [bag held, bag lane, read_modify_write counts, timer ts-due]
    reduction/Copy2/Process/ParDo(StreamLane): [bag held, bag lane, read_modify_write counts, timer ts-due]
    reduction/Route: []
    sieve/Lanes/Process/ParDo(StreamLane): [bag held, bag lane, read_modify_write counts, timer ts-due]
    sieve/Route: []
  flink, with fixed columns and event times:
    Bind/ParDo(BindStream): []
    Candidates: []
    Count: []
    Decode: []
    Late/Admit: []
    Late/Judge/ParDo(_JudgeByTimestamp): []
    Late/Window: []
    Letters: []
    Merge/Process/ParDo(GatherLanes): [bag reports, read_modify_write shown, timer ts-gather]
    Read/Pull: []
    Read/Start: []
    Write: []
    ladder/Lanes/Process/ParDo(StreamLane): [bag held, bag lane, read_modify_write counts, timer ts-due]
    ladder/Route: []
  dataflow:
    Bind/ParDo(BindStream): []
    Candidates: []
    Count: []
    Decode: []
    Late/Admit: []
    Late/Judge/ParDo(_JudgeByTimestamp): []
    Late/Window: []
    Letters: []
    Merge/Process/ParDo(GatherLanes): [bag reports, read_modify_write shown, timer ts-gather]
    Misfits: []
    OneKey: []
    Read/Gather/Gather: [bag waiting, read_modify_write totals, timer ts-delay, timer ts-hold]
    Read/Gather/Shard: []
    Rejects: []
    Vote/Process/ParDo(ShapeVote): [bag held, read_modify_write poll, timer ts-vote]
    Write: []
    ladder/Lanes/Process/ParDo(StreamLane): [bag held, bag lane, read_modify_write counts, timer ts-due]
    ladder/Route: []
  flink, with facility location:
    Bind/ParDo(BindStream): []
    Candidates: []
    Count: []
    Decode: []
    Late/Admit: []
    Late/Judge/ParDo(_JudgeByTimestamp): []
    Late/Window: []
    Letters: []
    Merge/Process/ParDo(GatherLanes): [bag reports, read_modify_write shown, timer ts-gather]
    Misfits: []
    OneKey: []
    Read/Pull: []
    Read/Start: []
    Vote/Process/ParDo(ShapeVote): [bag held, read_modify_write poll, timer ts-vote]
    Write: []
    ladder/Lanes/Process/ParDo(StreamLane): [bag held, bag lane, read_modify_write counts, timer ts-due]
    ladder/Route: []
    reduction/Lanes/Process/ParDo(StreamLane): [bag held, bag lane, read_modify_write counts, timer ts-due]
    reduction/Route: []
  flink, with embedded text and the default algorithm:
    Bind/ParDo(BindStream): []
    Candidates: []
    Count: []
    Decode: []
    Late/Admit: []
    Late/Judge/ParDo(_JudgeByTimestamp): []
    Late/Window: []
    Letters: []
    Merge/Process/ParDo(GatherLanes): [bag reports, read_modify_write shown, timer ts-gather]
    Read/Pull: []
    Read/Start: []
    Write: []
    ladder/Lanes/Process/ParDo(StreamLane): [bag held, bag lane, read_modify_write counts, timer ts-due]
    ladder/Route: []
  Summarize:
    Summarize/Bind/ParDo(BindStream): []
    Summarize/Candidates: []
    Summarize/Count: []
    Summarize/Gather: []
    Summarize/Late/Admit: []
    Summarize/Late/Join: []
    Summarize/Late/Judge/ParDo(_JudgeByTimers): [read_modify_write closed, timer ts-tick]
    Summarize/Late/Shard: []
    Summarize/Late/Start: []
    Summarize/Late/Starters: []
    Summarize/Late/Window: []
    Summarize/Letters: []
    Summarize/Merge/Process/ParDo(GatherLanes): [bag reports, read_modify_write shown, timer ts-gather]
    Summarize/Misfits: []
    Summarize/OneKey: []
    Summarize/Rejects: []
    Summarize/Unwindow: []
    Summarize/Vote/Process/ParDo(ShapeVote): [bag held, read_modify_write poll, timer ts-vote]
    Summarize/ladder/Lanes/Process/ParDo(StreamLane): [bag held, bag lane, read_modify_write counts, timer ts-due]
    Summarize/ladder/Route: []
  Summarize, with embedded text:
    Summarize/Bind/ParDo(BindStream): []
    Summarize/Candidates: []
    Summarize/Count: []
    Summarize/Gather: []
    Summarize/Late/Admit: []
    Summarize/Late/Join: []
    Summarize/Late/Judge/ParDo(_JudgeByTimers): [read_modify_write closed, timer ts-tick]
    Summarize/Late/Shard: []
    Summarize/Late/Start: []
    Summarize/Late/Starters: []
    Summarize/Late/Window: []
    Summarize/Letters: []
    Summarize/Merge/Process/ParDo(GatherLanes): [bag reports, read_modify_write shown, timer ts-gather]
    Summarize/Unwindow: []
    Summarize/ladder/Lanes/Process/ParDo(StreamLane): [bag held, bag lane, read_modify_write counts, timer ts-due]
    Summarize/ladder/Route: []
state coders:
  flink, with a vote and every kind of lane:
    Merge/Process/ParDo(GatherLanes) reports: TupleCoder[StrUtf8Coder, VarIntCoder, VarIntCoder, VarIntCoder, VarIntCoder, BytesCoder]
    Merge/Process/ParDo(GatherLanes) shown: VarIntCoder
    Vote/Process/ParDo(ShapeVote) held: SliceCoder
    Vote/Process/ParDo(ShapeVote) poll: TreeCoder
    ladder/Lanes/Process/ParDo(StreamLane) counts: TupleCoder[VarIntCoder, VarIntCoder]
    ladder/Lanes/Process/ParDo(StreamLane) held: ParcelCoder
    ladder/Lanes/Process/ParDo(StreamLane) lane: BytesCoder
    local-search/Lanes/Process/ParDo(StreamLane) counts: TupleCoder[VarIntCoder, VarIntCoder]
    local-search/Lanes/Process/ParDo(StreamLane) held: ParcelCoder
    local-search/Lanes/Process/ParDo(StreamLane) lane: BytesCoder
    reduction/Copy1/Process/ParDo(StreamLane) counts: TupleCoder[VarIntCoder, VarIntCoder]
    reduction/Copy1/Process/ParDo(StreamLane) held: ParcelCoder
    reduction/Copy1/Process/ParDo(StreamLane) lane: BytesCoder
    reduction/Copy2/Process/ParDo(StreamLane) counts: TupleCoder[VarIntCoder, VarIntCoder]
    reduction/Copy2/Process/ParDo(StreamLane) held: ParcelCoder
    reduction/Copy2/Process/ParDo(StreamLane) lane: BytesCoder
    sieve/Lanes/Process/ParDo(StreamLane) counts: TupleCoder[VarIntCoder, VarIntCoder]
    sieve/Lanes/Process/ParDo(StreamLane) held: ParcelCoder
    sieve/Lanes/Process/ParDo(StreamLane) lane: BytesCoder
  flink, with fixed columns and event times:
    Merge/Process/ParDo(GatherLanes) reports: TupleCoder[StrUtf8Coder, VarIntCoder, VarIntCoder, VarIntCoder, VarIntCoder, BytesCoder]
    Merge/Process/ParDo(GatherLanes) shown: VarIntCoder
    ladder/Lanes/Process/ParDo(StreamLane) counts: TupleCoder[VarIntCoder, VarIntCoder]
    ladder/Lanes/Process/ParDo(StreamLane) held: ParcelCoder
    ladder/Lanes/Process/ParDo(StreamLane) lane: BytesCoder
  dataflow:
    Merge/Process/ParDo(GatherLanes) reports: TupleCoder[StrUtf8Coder, VarIntCoder, VarIntCoder, VarIntCoder, VarIntCoder, BytesCoder]
    Merge/Process/ParDo(GatherLanes) shown: VarIntCoder
    Read/Gather/Gather totals: TupleCoder[VarIntCoder, VarIntCoder, VarIntCoder]
    Read/Gather/Gather waiting: TupleCoder[BytesCoder, StrUtf8Coder, VarIntCoder]
    Vote/Process/ParDo(ShapeVote) held: SliceCoder
    Vote/Process/ParDo(ShapeVote) poll: TreeCoder
    ladder/Lanes/Process/ParDo(StreamLane) counts: TupleCoder[VarIntCoder, VarIntCoder]
    ladder/Lanes/Process/ParDo(StreamLane) held: ParcelCoder
    ladder/Lanes/Process/ParDo(StreamLane) lane: BytesCoder
  flink, with facility location:
    Merge/Process/ParDo(GatherLanes) reports: TupleCoder[StrUtf8Coder, VarIntCoder, VarIntCoder, VarIntCoder, VarIntCoder, BytesCoder]
    Merge/Process/ParDo(GatherLanes) shown: VarIntCoder
    Vote/Process/ParDo(ShapeVote) held: SliceCoder
    Vote/Process/ParDo(ShapeVote) poll: TreeCoder
    ladder/Lanes/Process/ParDo(StreamLane) counts: TupleCoder[VarIntCoder, VarIntCoder]
    ladder/Lanes/Process/ParDo(StreamLane) held: ParcelCoder
    ladder/Lanes/Process/ParDo(StreamLane) lane: BytesCoder
    reduction/Lanes/Process/ParDo(StreamLane) counts: TupleCoder[VarIntCoder, VarIntCoder]
    reduction/Lanes/Process/ParDo(StreamLane) held: ParcelCoder
    reduction/Lanes/Process/ParDo(StreamLane) lane: BytesCoder
  flink, with embedded text and the default algorithm:
    Merge/Process/ParDo(GatherLanes) reports: TupleCoder[StrUtf8Coder, VarIntCoder, VarIntCoder, VarIntCoder, VarIntCoder, BytesCoder]
    Merge/Process/ParDo(GatherLanes) shown: VarIntCoder
    ladder/Lanes/Process/ParDo(StreamLane) counts: TupleCoder[VarIntCoder, VarIntCoder]
    ladder/Lanes/Process/ParDo(StreamLane) held: ParcelCoder
    ladder/Lanes/Process/ParDo(StreamLane) lane: BytesCoder
  Summarize:
    Summarize/Late/Judge/ParDo(_JudgeByTimers) closed: VarIntCoder
    Summarize/Merge/Process/ParDo(GatherLanes) reports: TupleCoder[StrUtf8Coder, VarIntCoder, VarIntCoder, VarIntCoder, VarIntCoder, BytesCoder]
    Summarize/Merge/Process/ParDo(GatherLanes) shown: VarIntCoder
    Summarize/Vote/Process/ParDo(ShapeVote) held: SliceCoder
    Summarize/Vote/Process/ParDo(ShapeVote) poll: TreeCoder
    Summarize/ladder/Lanes/Process/ParDo(StreamLane) counts: TupleCoder[VarIntCoder, VarIntCoder]
    Summarize/ladder/Lanes/Process/ParDo(StreamLane) held: ParcelCoder
    Summarize/ladder/Lanes/Process/ParDo(StreamLane) lane: BytesCoder
  Summarize, with embedded text:
    Summarize/Late/Judge/ParDo(_JudgeByTimers) closed: VarIntCoder
    Summarize/Merge/Process/ParDo(GatherLanes) reports: TupleCoder[StrUtf8Coder, VarIntCoder, VarIntCoder, VarIntCoder, VarIntCoder, BytesCoder]
    Summarize/Merge/Process/ParDo(GatherLanes) shown: VarIntCoder
    Summarize/ladder/Lanes/Process/ParDo(StreamLane) counts: TupleCoder[VarIntCoder, VarIntCoder]
    Summarize/ladder/Lanes/Process/ParDo(StreamLane) held: ParcelCoder
    Summarize/ladder/Lanes/Process/ParDo(StreamLane) lane: BytesCoder
coders: ["subsieve.transforms.coders:OutcomeCoder", "subsieve.transforms.coders:ParcelCoder", "subsieve.transforms.coders:SlotCoder", "subsieve.transforms.coders:SurveyCoder", "subsieve.transforms.coders:TreeCoder", "subsieve.transforms.io.pubsub.messages:_MessagesCoder", "subsieve.transforms.stream.slices:SliceCoder"]
batch run:
  metrics:
    queries: counter
    rows_read: counter
    rows_rejected: counter
    rows_shuffled: counter
    rows_stored: distribution
  rejects:
    bad row: [file, position, reason, text]
stream run:
  metrics:
    rows_late: counter
    rows_read: counter
    rows_rejected: counter
    rows_shuffled: counter
    rows_stored: distribution
    state_bytes: distribution
  rejects:
    bad row: [file, position, reason, text]
    late row: [file, position, reason, text, id]
  stored:
    Block: [features, keys, labels, numbers, records, serials]
    Part: [file_numbers, files, table]
    Records: [parts, rows]
    outcome: [guarantees, notes, offers, passes, peak_stored, queries, survey, tally]
    outcome.guarantees: [ladder]
    outcome.offers[]: [pool, sets]
    outcome.survey: [capacity, complete, maxima, rows, sample]
    outcome.tally: [late, read, reasons, rejected]
    parcel: [block, note, peak_stored, queries, survey, tally, time]
    parcel.tally: [late, read, reasons, rejected]
    slice: [first, group, last, parcel, shape]
    slice.parcel: [block, note, peak_stored, queries, survey, tally, time]
    slice.parcel.tally: [late, read, reasons, rejected]
    state: [kind, lane, lanes]
    state.lane: [algorithm, basis, earlier, name, spare, survey, surveying, tally, tokenizer, waiting]
    state.lane.survey: [capacity, complete, maxima, rows, sample]
    state.lane.tally: [late, read, reasons, rejected]
every selector:
  Block: [features, keys, labels, numbers, records, serials]
  Part: [file_numbers, files, table]
  Records: [parts, rows]
  Sparse: [indptr, tokens, values]
  selector: [algorithm, constraints, given, kind, lanes, layout, objective, others, rows, seed, settings, strict, tokenizer]
  selector.lanes[].survey: [capacity, complete, maxima, rows, sample]
  selector.lanes[].tally: [late, read, reasons, rejected]
  selector.others: [guarantees, notes, offers, passes, peak_stored, queries, survey, tally]
  selector.others.tally: [late, read, reasons, rejected]
selectors:
  ladder:
    Block.labels: [shop]
    selector.constraints[]: [column, default, distance, k, limit, metric, name, separator]
    selector.lanes[]: [algorithm, basis, earlier, embed, name, spare, survey, surveying, tally, tokenizer, waiting]
    selector.lanes[].algorithm: [own, passes, peak, queries, rows]
    selector.lanes[].algorithm.own: [pool, reserve, runs, seen, survivors]
    selector.lanes[].algorithm.own.runs[]: [bars, by_density, first, mix, sizes]
    selector.lanes[].survey.maxima: ["values:shop", width]
    selector.layout: [amounts, embed, features, group_by, id, items, separator, text, timestamp, weight, width]
    selector.objective: [default_weight, gamma, kernel, name, query, reference, reference_size, weights]
    selector.settings: [finish, ladder.depth, ladder.slack]
  sieve:
    selector.constraints[]: [k, name]
    selector.lanes[]: [algorithm, basis, earlier, name, spare, survey, surveying, tally, tokenizer, waiting]
    selector.lanes[].algorithm: [own, passes, peak, queries, rows, versions]
    selector.lanes[].algorithm.own: [best, best_single, best_value, guesses]
    selector.lanes[].algorithm.own.best: [$rows]
    selector.lanes[].algorithm.own.guesses[]: [$rows]
    selector.lanes[].algorithm.versions: [differ, hashes, keys]
    selector.layout: [amounts, features, group_by, id, items, separator, text, timestamp, weight, width]
    selector.objective: [default_weight, name, weights]
    selector.others.guarantees: [sieve]
    selector.others.offers[]: [pool, sets]
    selector.settings: [finish, sieve.epsilon]
  random-order:
    selector.constraints[]: [k, name]
    selector.lanes[]: [algorithm, basis, earlier, name, spare, survey, surveying, tally, tokenizer, waiting]
    selector.lanes[].algorithm: [own, passes, peak, queries, rows]
    selector.lanes[].algorithm.own: [ends, lead, leader, levels, reserve, reserve_values, seen, window, winners]
    selector.lanes[].algorithm.own.leader: [$row]
    selector.lanes[].algorithm.own.levels[][]: [$rows]
    selector.lanes[].algorithm.own.reserve: [$rows]
    selector.lanes[].algorithm.own.winners: [$rows]
    selector.layout: [amounts, features, group_by, id, items, separator, text, timestamp, weight, width]
    selector.objective: [default_weight, name, weights]
    selector.others.guarantees: [random-order]
    selector.others.offers[]: [pool, sets]
    selector.settings: [finish, random-order.alpha, random-order.expected_rows]
  random-order-nonmonotone:
    selector.constraints[]: [k, name]
    selector.lanes[]: [algorithm, basis, earlier, name, spare, survey, surveying, tally, tokenizer, waiting]
    selector.lanes[].algorithm: [own, passes, peak, queries, rows]
    selector.lanes[].algorithm.own: [ends, eras, lead, leader, leader_keys, leads, levels, reserve, reserve_values, seen, spans, window, winners]
    selector.lanes[].algorithm.own.leader: [$row]
    selector.lanes[].algorithm.own.levels[][]: [$rows]
    selector.lanes[].algorithm.own.reserve: [$rows]
    selector.lanes[].algorithm.own.winners: [$rows]
    selector.layout: [amounts, features, group_by, id, items, separator, text, timestamp, weight, width]
    selector.objective: [default_weight, name, weights]
    selector.others.guarantees: [random-order-nonmonotone]
    selector.others.offers[]: [pool, sets]
    selector.settings: [finish, random-order-nonmonotone.alpha, random-order-nonmonotone.expected_rows]
  multilinear-sieve:
    selector.constraints[]: [k, name]
    selector.lanes[]: [algorithm, basis, earlier, name, spare, survey, surveying, tally, tokenizer, waiting]
    selector.lanes[].algorithm: [own, passes, peak, queries, rows, versions]
    selector.lanes[].algorithm.own: [best_single, guesses]
    selector.lanes[].algorithm.own.guesses[]: [$rows]
    selector.lanes[].algorithm.versions: [differ, hashes, keys]
    selector.layout: [amounts, features, group_by, id, items, separator, text, timestamp, weight, width]
    selector.objective: [default_weight, name, weights]
    selector.others.guarantees: [multilinear-sieve]
    selector.others.offers[]: [pool, sets]
    selector.settings: [finish, multilinear-sieve.epsilon, multilinear-sieve.fraction, multilinear-sieve.offline, multilinear-sieve.samples]
  quickstream:
    selector.constraints[]: [k, name]
    selector.lanes[]: [algorithm, basis, earlier, name, spare, survey, surveying, tally, tokenizer, waiting]
    selector.lanes[].algorithm: [own, passes, peak, queries, rows, versions]
    selector.lanes[].algorithm.own: [forgotten, lengths, sides, single, single_value, waiting]
    selector.lanes[].algorithm.own.sides[]: [$rows]
    selector.lanes[].algorithm.own.single: [$rows]
    selector.lanes[].algorithm.versions: [differ, hashes, keys]
    selector.layout: [amounts, features, group_by, id, items, separator, text, timestamp, weight, width]
    selector.objective: [default_weight, name, weights]
    selector.others.guarantees: [quickstream]
    selector.others.offers[]: [pool, sets]
    selector.settings: [finish, quickstream.block_size, quickstream.epsilon, quickstream.postprocess, quickstream.threshold]
  local-search:
    selector.constraints[]: [k, name]
    selector.lanes[]: [algorithm, basis, earlier, name, spare, survey, surveying, tally, tokenizer, waiting]
    selector.lanes[].algorithm: [own, passes, peak, queries, rows, versions]
    selector.lanes[].algorithm.own: [beta, certified, factor, initial, rows, value]
    selector.lanes[].algorithm.own.rows: [$rows]
    selector.lanes[].algorithm.versions: [differ, hashes, keys]
    selector.layout: [amounts, features, group_by, id, items, separator, text, timestamp, weight, width]
    selector.objective: [default_weight, name, weights]
    selector.others.guarantees: [local-search]
    selector.others.offers[]: [pool, sets]
    selector.settings: [finish, local-search.passes, local-search.target]
  randomized-local-search:
    selector.constraints[]: [k, name]
    selector.lanes[]: [algorithm, basis, earlier, name, spare, survey, surveying, tally, tokenizer, waiting]
    selector.lanes[].algorithm: [own, passes, peak, queries, rows, versions]
    selector.lanes[].algorithm.own: [best_single, beta, ended, guesses]
    selector.lanes[].algorithm.own.guesses[]: [buffer, draws, initial, rows, spare]
    selector.lanes[].algorithm.own.guesses[].buffer: [$rows]
    selector.lanes[].algorithm.own.guesses[].rows: [$rows]
    selector.lanes[].algorithm.versions: [differ, hashes, keys]
    selector.layout: [amounts, features, group_by, id, items, separator, text, timestamp, weight, width]
    selector.objective: [default_weight, name, weights]
    selector.others.guarantees: [randomized-local-search]
    selector.others.offers[]: [pool, sets]
    selector.settings: [finish, randomized-local-search.buffer, randomized-local-search.epsilon, randomized-local-search.passes]
  k-system:
    selector.constraints[]: [k, name]
    selector.lanes[]: [algorithm, basis, earlier, name, spare, survey, surveying, tally, tokenizer, waiting]
    selector.lanes[].algorithm: [own, passes, peak, queries, rows, versions]
    selector.lanes[].algorithm.own: [best_single, fitting, guesses]
    selector.lanes[].algorithm.own.guesses[]: [levels, rows]
    selector.lanes[].algorithm.own.guesses[].rows: [$rows]
    selector.lanes[].algorithm.versions: [differ, hashes, keys]
    selector.layout: [amounts, features, group_by, id, items, separator, text, timestamp, weight, width]
    selector.objective: [default_weight, name, weights]
    selector.others.guarantees: [k-system]
    selector.others.offers[]: [pool, sets]
    selector.settings: [finish, k-system.threshold, k-system.use_rank]
  reduction:
    selector.constraints[]: [k, name]
    selector.lanes[]: [algorithm, basis, earlier, name, spare, survey, surveying, tally, tokenizer, waiting]
    selector.lanes[].algorithm: [own, passes, peak, queries, rows, versions]
    selector.lanes[].algorithm.own: [best_single, fitting, guesses]
    selector.lanes[].algorithm.own.guesses[]: [copies, earlier]
    selector.lanes[].algorithm.own.guesses[].copies[]: [rows]
    selector.lanes[].algorithm.own.guesses[].copies[].rows: [$rows]
    selector.lanes[].algorithm.versions: [differ, hashes, keys]
    selector.layout: [amounts, features, group_by, id, items, separator, text, timestamp, weight, width]
    selector.objective: [default_weight, name, weights]
    selector.others.guarantees: [reduction]
    selector.others.offers[]: [pool, sets]
    selector.settings: [finish, reduction.base, reduction.copies, reduction.epsilon]
  greedy:
    selector.constraints[]: [k, name]
    selector.lanes[]: [algorithm, basis, earlier, name, spare, survey, surveying, tally, tokenizer, waiting]
    selector.lanes[].algorithm: [own, passes, peak, queries, rows, versions]
    selector.lanes[].algorithm.own: [rows]
    selector.lanes[].algorithm.versions: [differ, hashes, keys]
    selector.layout: [amounts, features, group_by, id, items, separator, text, timestamp, weight, width]
    selector.objective: [default_weight, name, weights]
    selector.others.guarantees: [greedy]
    selector.others.offers[]: [pool, sets]
    selector.settings: [finish]
  density-greedy:
    selector.constraints[]: [k, name]
    selector.lanes[]: [algorithm, basis, earlier, name, spare, survey, surveying, tally, tokenizer, waiting]
    selector.lanes[].algorithm: [own, passes, peak, queries, rows, versions]
    selector.lanes[].algorithm.own: [rows]
    selector.lanes[].algorithm.versions: [differ, hashes, keys]
    selector.layout: [amounts, features, group_by, id, items, separator, text, timestamp, weight, width]
    selector.objective: [default_weight, name, weights]
    selector.others.guarantees: [density-greedy]
    selector.others.offers[]: [pool, sets]
    selector.settings: [finish]
  random-greedy:
    selector.constraints[]: [k, name]
    selector.lanes[]: [algorithm, basis, earlier, name, spare, survey, surveying, tally, tokenizer, waiting]
    selector.lanes[].algorithm: [own, passes, peak, queries, rows, versions]
    selector.lanes[].algorithm.own: [rows]
    selector.lanes[].algorithm.versions: [differ, hashes, keys]
    selector.layout: [amounts, features, group_by, id, items, separator, text, timestamp, weight, width]
    selector.objective: [default_weight, name, weights]
    selector.others.guarantees: [random-greedy]
    selector.others.offers[]: [pool, sets]
    selector.settings: [finish]
  repeated-greedy:
    selector.constraints[]: [k, name]
    selector.lanes[]: [algorithm, basis, earlier, name, spare, survey, surveying, tally, tokenizer, waiting]
    selector.lanes[].algorithm: [own, passes, peak, queries, rows, versions]
    selector.lanes[].algorithm.own: [rows]
    selector.lanes[].algorithm.versions: [differ, hashes, keys]
    selector.layout: [amounts, features, group_by, id, items, separator, text, timestamp, weight, width]
    selector.objective: [default_weight, name, weights]
    selector.others.guarantees: [repeated-greedy]
    selector.others.offers[]: [pool, sets]
    selector.settings: [finish]
  exhaustive:
    selector.constraints[]: [k, name]
    selector.lanes[]: [algorithm, basis, earlier, name, spare, survey, surveying, tally, tokenizer, waiting]
    selector.lanes[].algorithm: [own, passes, peak, queries, rows, versions]
    selector.lanes[].algorithm.own: [rows]
    selector.lanes[].algorithm.versions: [differ, hashes, keys]
    selector.layout: [amounts, features, group_by, id, items, separator, text, timestamp, weight, width]
    selector.objective: [default_weight, name, weights]
    selector.others.guarantees: [exhaustive]
    selector.others.offers[]: [pool, sets]
    selector.settings: [finish]
  take-if-feasible:
    selector.constraints[]: [k, name]
    selector.lanes[]: [algorithm, basis, earlier, name, spare, survey, surveying, tally, tokenizer, waiting]
    selector.lanes[].algorithm: [own, passes, peak, queries, rows]
    selector.lanes[].algorithm.own: [taken]
    selector.lanes[].algorithm.own.taken: [$rows]
    selector.layout: [amounts, features, group_by, id, items, separator, text, timestamp, weight, width]
    selector.objective: [default_weight, name, weights]
    selector.settings: [finish]
  preemption:
    selector.constraints[]: [k, name]
    selector.lanes[]: [algorithm, basis, earlier, name, spare, survey, surveying, tally, tokenizer, waiting]
    selector.lanes[].algorithm: [own, passes, peak, queries, rows]
    selector.lanes[].algorithm.own: [rows]
    selector.lanes[].algorithm.own.rows: [$rows]
    selector.layout: [amounts, features, group_by, id, items, separator, text, timestamp, weight, width]
    selector.objective: [default_weight, name, weights]
    selector.others.guarantees: [preemption]
    selector.others.offers[]: [pool, sets]
    selector.settings: [finish]
  random:
    selector.constraints[]: [k, name]
    selector.lanes[]: [algorithm, basis, earlier, name, spare, survey, surveying, tally, tokenizer, waiting]
    selector.lanes[].algorithm: [own, passes, peak, queries, rows]
    selector.lanes[].algorithm.own: [sample]
    selector.layout: [amounts, features, group_by, id, items, separator, text, timestamp, weight, width]
    selector.objective: [default_weight, name, weights]
    selector.settings: [finish, random.sample]
