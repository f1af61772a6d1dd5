site_name: marl-torch
site_description: Decentralized learning in stochastic games, with the exact distance to equilibrium
strict: true
use_directory_urls: false  # so that the built pages open from disk
hooks:
  - tools/site_links.py
extra_css:
  - style.css

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the reader's own, as Material's come from the network
  icon:
    logo: material/scale-balance
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - toc.follow
  palette:
    primary: blue grey
    accent: deep orange

markdown_extensions:
  - pymdownx.highlight:
      pygments_lang_class: true  # for style.css
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The anchors that a code host gives to headings.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

nav:
  - Start here:
      - What this is: index.md
      - Install: repository/readme.md
      - ideas.md
  - Tutorials:
      - tutorials/first-game.md
      - tutorials/write-a-learner.md
      - tutorials/collusion.md
  - How to:
      - Games:
          - how-to/games.md
          - how-to/markets.md
          - how-to/many-players.md
          - how-to/pettingzoo.md
      - Learners:
          - how-to/which-learner.md
          - how-to/own-learner.md
          - how-to/neural.md
          - how-to/ppo-dqn.md
      - Equilibria:
          - how-to/solvers.md
          - how-to/evaluate.md
          - how-to/other-libraries.md
      - Results:
          - how-to/read-the-answer.md
          - how-to/python.md
          - how-to/runs.md
          - how-to/plots.md
          - how-to/sweeps.md
      - Studies:
          - how-to/tournament.md
          - how-to/collusion.md
          - how-to/experiments.md
  - Reference:
      - Measures:
          - reference/metrics.md
          - reference/tracked-amcr.md
          - reference/collusion-measures.md
          - reference/evaluation.md
          - reference/solver-methods.md
      - Games:
          - reference/catalogue.md
          - reference/game-files.md
          - reference/market-games.md
          - reference/aggregative-games.md
          - reference/openspiel.md
          - reference/simulators.md
      - Learners:
          - reference/config.md
          - reference/learner-comparison.md
          - reference/adaptive.md
          - reference/regularized.md
          - reference/q-learning.md
          - reference/baselines.md
          - reference/networks.md
          - reference/learner-interface.md
      - Runs:
          - reference/run-folder.md
          - reference/checkpoints.md
          - reference/sweep-tables.md
          - reference/tournament-files.md
          - reference/launchers.md
      - The literature:
          - reference/paper.md
          - reference/replications.md
  - Settings:
      - Commands: reference/settings.md
      - game=: reference/settings/game.md
      - learner=: reference/settings/learner.md
      - actor=: reference/settings/actor.md
      - critic=: reference/settings/critic.md
      - trainer=: reference/settings/trainer.md
      - metrics=: reference/settings/metrics.md
      - solver=: reference/settings/solver.md
      - experiment=: reference/settings/experiment.md
      - arm=: reference/settings/arm.md
  - Python:
      - All names: reference/api.md
      - marl_torch: reference/api/marl_torch.md
      - games: reference/api/games.md
      - learners: reference/api/learners.md
      - actors: reference/api/actors.md
      - critics: reference/api/critics.md
      - networks: reference/api/networks.md
      - trainers: reference/api/trainers.md
      - metrics: reference/api/metrics.md
      - solvers: reference/api/solvers.md
      - contracts: reference/api/contracts.md
  - The project:
      - performance.md
      - reference/benchmarks.md
      - architecture.md
      - repository/contributing.md
      - repository/changelog.md
