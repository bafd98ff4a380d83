# Checks the policies on each pull request.
# Set the repository variables CEDARGATE_GIT_URL and CEDARGATE_REV to the cedargate that you deploy.
name: policies
on:
  pull_request:
    types: [opened, synchronize, reopened, labeled, unlabeled]
  push:
    branches: [main]
permissions:
  contents: read
env:
  CEDARGATE_GIT_URL: ${{ vars.CEDARGATE_GIT_URL }}
  CEDARGATE_REV: ${{ vars.CEDARGATE_REV }}
jobs:
  check:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
        with: {fetch-depth: 0}
      - id: cache
        uses: actions/cache@v4
        with:
          path: ~/.cargo/bin/cedargate
          key: cedargate-${{ vars.CEDARGATE_REV }}
      - if: steps.cache.outputs.cache-hit != 'true'
        run: cargo install --locked --git "${CEDARGATE_GIT_URL:?}" --rev "${CEDARGATE_REV:?}" cedargate
      - run: cedargate validate policies
      - run: cedargate test policies --min-coverage 100 --junit policy-tests.xml
      - run: sudo apt-get update && sudo apt-get install --yes cvc5
      - run: cedargate prove policies --strict
      # A change that widens access fails until a reviewer labels the pull request `widens-access`.
      - if: github.event_name == 'pull_request'
        shell: bash
        env:
          GATE: ${{ !contains(github.event.pull_request.labels.*.name, 'widens-access') && '--fail-on=wider' || '' }}
        run: cedargate diff "origin/$GITHUB_BASE_REF" policies --format markdown $GATE | tee -a "$GITHUB_STEP_SUMMARY"
