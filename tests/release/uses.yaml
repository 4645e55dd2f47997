# Ways to use the releases. Between them they have every key of a job file and of Beam YAML.
# They must keep working as they are, so add to them and change none.

files:
  shops.csv: |
    name,town,x,y,rent,tags,time
    alba,north,0,0,4,tea/cake,03/04/2026
    birk,north,1,0,2,tea,03/04/2026
    cole,south,0,1,2,soup/jam,04/04/2026
    dune,south,9,9,3,fish,04/04/2026
  bare.txt: |
    alba;0,5;1
    birk;1,5;2
  roads.txt: |
    1 2
    2 3
  given.txt: |
    alba
  chosen.csv: |
    rank,id,file,gain,x,y
    1,alba,shops.csv,1,0,0
  query.csv: |
    name,town,x,y,rent,tags,time
    echo,south,9,8,1,fish,04/04/2026
  row.avsc: |
    {"type": "record", "name": "Row", "fields": [{"name": "x", "type": {"type": "array", "items": "double"}}]}

# Each is a series of job files.
jobs:
  vectors:
    - |
      version = 1
      inputs = ["shops.csv"]
      k = 2
      objective = "facility-location"
      kernel = "laplace"
      gamma = 0.5
      reference = "shops.csv"
      given = "given.txt"
      features = ["x", "y"]
      id = "name"
      file_column = "origin"
      quota = { town = 1 }
      budget = ["rent=9"]
      algorithm = ["ladder", "greedy"]
      set = { finish = false, ladder.slack = 0.8 }
      lanes = 2
      seed = 1
      certify = true
      output = "{date}.json"
      report = "report.html"
      rejects = "bad.jsonl"
      [beam]
      direct_num_workers = 1
  windows:
    - |
      inputs = "shops.csv"
      k = 1
      objective = "coverage"
      items = "tags"
      separator = "/"
      weight = "rent"
      group_by = "town"
      timestamp = "time"
      date-order = "dmy"
      window = "2d"
      every = "1d"
      json = true
  dialect:
    - |
      inputs = "bare.txt"
      k = 1
      objective = "feature-based"
      features = "x,y"
      format = "csv"
      encoding = "cp1252"
      delimiter = ";"
      decimal = ","
      header = false
      columns = ["name", "x", "y"]
      strict = true
  graph:
    - |
      inputs = "roads.txt"
      format = "edges"
      directed = true
      objective = "cut"
      constraint = "independent-set"
  continued:
    - |
      inputs = "shops.csv"
      k = 1
      text = "name"
      save = "1.selector"
    - |
      inputs = "shops.csv"
      k = 1
      text = "name"
      resume = "1.selector"
  stream:
    - |
      inputs = "pubsub://projects/local-test/subscriptions/in"
      k = 2
      features = "x"
      dimensions = 2
      avro_schema = "row.avsc"
      timestamp = "time"
      window = "1h"
      date_order = "dmy"
      lateness = "5m"
      early = "10m"
      disorder = "5s"
      output = "gs://local-test/out"
      [beam]
      runner = "DataflowRunner"
      project = "local-test"
      region = "us-central1"
      temp_location = "gs://local-test/temp"
      dry_run = true
  # From 0.2.0 on.
  large k:
    - |
      inputs = "shops.csv"
      k = "50%"
      objective = "facility-location"
      features = ["x", "y"]
      id = "name"
      algorithm = "graph-greedy"
      set = { neighbours = 3, comparisons = 100, regions = 1 }
      min_distance = 0.5
      n_jobs = 1
      assignments = "nearest.csv"
  query:
    - |
      inputs = "shops.csv"
      k = 0.5
      objective = "relevance"
      features = ["x", "y"]
      query = "query.csv"
  embedded text:
    - |
      inputs = "shops.csv"
      k = 1
      text = "name"
      embed = "model"
      embed_cache = "vectors"
      query_text = ["w1 w2"]

yaml configs:
  picks:
    objective: facility-location
    k: 2
    kernel: laplace
    gamma: 0.5
    reference: shops.csv
    features: [x, y]
    id: name
    quota: {town: 1}
    budget: rent=9
    algorithm: ladder
    set: {finish: false}
    lanes: 2
    seed: 1
    certify: true
    error_handling: {output: bad}
  summaries:
    emit: summaries
    objective: coverage
    k: 2
    items: tags
    weight: rent
    group_by: town
    timestamp: time
    date_order: dmy
    window: 2d
    every: 1d
    lateness: 5m
    early: 1h
  text: {objective: coverage, text: name, constraint: "matching(source='name', target='town')"}
  vector: {objective: feature-based, k: 2, features: x, dimensions: 1}
  # From 0.2.0 on.
  query:
    objective: facility-location
    k: 2
    features: [x, y]
    query: query.csv
    given: chosen.csv
    min_distance: 0.5
  embedded text: {objective: relevance, k: 2, text: name, embed: model, query_text: w1 w2}
  separator: {objective: coverage, k: 2, items: tags, separator: /}

stream commands:
  flink, with a vote and every kind of lane: >-
    select pubsub://projects/local-test/subscriptions/in -k 2 --objective feature-based --features x
    --algorithm ladder,sieve,reduction,local-search --window 1h --early 5m --output out --rejects bad
    --runner FlinkRunner --environment_type LOOPBACK
  flink, with fixed columns and event times: >-
    select pubsub://projects/local-test/subscriptions/in -k 2 --objective coverage --items tags
    --algorithm ladder --group-by shop --timestamp time --window 1h --every 30m --output out
    --runner FlinkRunner --environment_type LOOPBACK
  dataflow: >-
    select pubsub://projects/local-test/subscriptions/in -k 2 --objective feature-based --features x
    --algorithm ladder --window 1h --output gs://local-test/out --rejects gs://local-test/bad
    --runner DataflowRunner --project local-test --region us-central1
    --temp_location gs://local-test/temp --dry_run
  # From 0.2.0 on.
  flink, with facility location: >-
    select pubsub://projects/local-test/subscriptions/in -k 2 --objective facility-location
    --features x --min-distance 1 --algorithm ladder,reduction --window 1h --output out
    --runner FlinkRunner --environment_type LOOPBACK
  flink, with embedded text and the default algorithm: >-
    select pubsub://projects/local-test/subscriptions/in -k 2 --objective facility-location
    --text name --embed model --query-text w1 --window 1h --output out
    --runner FlinkRunner --environment_type LOOPBACK

stream transforms:
  Summarize: {objective: feature-based, k: 2, features: x, algorithm: ladder, window: 1h, with_rejects: true}
  # From 0.2.0 on.
  Summarize, with embedded text: {objective: facility-location, k: 2, text: shop, embed: model, window: 1h}
