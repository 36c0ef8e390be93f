version: 2
updates:
  - package-ecosystem: deno
    directory: /
    schedule: { interval: weekly }
    groups:
      libraries: { patterns: ["*"] }
  - package-ecosystem: github-actions
    directory: /
    schedule: { interval: weekly }
