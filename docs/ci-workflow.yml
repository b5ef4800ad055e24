# A GitHub Actions workflow that builds, checks and publishes an overlay. docs/ci.md explains it.
name: Overlay

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

# One run of a branch at a time, so that an older build cannot be published over a newer one.
concurrency: overlay-${{ github.ref }}

env:
  STORE: ${{ vars.OVC_STORE }}
  MAX_SIZE: 60M
  AWS_REGION: ${{ vars.AWS_REGION }}
  AWS_ACCESS_KEY_ID: ${{ secrets.AWS_ACCESS_KEY_ID }}
  AWS_SECRET_ACCESS_KEY: ${{ secrets.AWS_SECRET_ACCESS_KEY }}

jobs:
  overlay:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4

      - name: Install ovc
        env:
          OVC_URL: ${{ vars.OVC_URL }}
          OVC_SHA256: ${{ vars.OVC_SHA256 }}
        run: |
          curl -fsS --location --create-dirs -o "$RUNNER_TEMP/bin/ovc" "$OVC_URL"
          echo "$OVC_SHA256  $RUNNER_TEMP/bin/ovc" | sha256sum --check
          chmod +x "$RUNNER_TEMP/bin/ovc"
          echo "$RUNNER_TEMP/bin" >>"$GITHUB_PATH"

      - name: Build the launch disk
        run: |
          ovc pull "$STORE/base.ovc"
          ovc synth base.ovc -o app.img
          ./install-application app.img

      - name: Compile
        run: ovc compile app.img --base base.ovc -o app.ovc --max-size "$MAX_SIZE"

      - name: Report
        run: |
          ovc ls "$STORE/" --json >published.json
          against=()
          if grep -q '"name": "app.ovc"' published.json; then
            against=(--against "$STORE/app.ovc")
          fi
          ovc report app.ovc "${against[@]}" --html app.html --markdown "$GITHUB_STEP_SUMMARY"

      - uses: actions/upload-artifact@v4
        with:
          name: report
          path: app.html

      - name: Publish
        if: github.event_name == 'push'
        run: ovc push app.ovc "$STORE/app.ovc" --force
