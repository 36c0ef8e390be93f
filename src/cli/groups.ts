// How the help groups commands and options by task.

/** The names of the commands under each heading. */
export const COMMAND_GROUPS = {
  "Everyday Commands": ["init", "build", "test", "ci-run", "run"],
  "Commands for Writing a Project": [
    "lint",
    "info",
    "baseline",
    "generate",
    "appjail-bundle",
    "choices",
    "logo",
    "screenshot",
  ],
  "Commands for Publishing Step by Step": ["detect", "push", "manifest", "promote"],
  "Commands for Published Releases": ["outdated", "history", "repair", "rollback", "resume", "graph"],
  "Commands for Inspecting Images": ["sbom", "audit", "diff", "analyze"],
  "Commands for This Machine": ["ci-prepare", "ci-test-env", "prune"],
  "Help Commands": ["help", "man", "schema", "completions"],
} as const;

/** The name of a command. */
export type CommandName = (typeof COMMAND_GROUPS)[keyof typeof COMMAND_GROUPS][number];

/** The names of the options under each heading, for a command that has many. */
export const OPTION_GROUPS: Readonly<Record<string, readonly string[]>> = {
  "What to work on": ["variant", "arch", "os", "registry", "if-outdated"],
  "Several projects": ["projects", "only", "except", "together", "update"],
  "Building": ["build", "build-arg", "no-cache", "pull", "reuse-layers"],
  "Testing": ["quick", "thorough", "upgrade", "puid", "wait", "strict", "fail-on-warning", "backend", "keep"],
  "Publishing": ["dry-run", "no-push", "keep-going", "attach", "allow-older"],
  "Signing": ["sign-by", "sign-by-sigstore-private-key", "sign-passphrase-file"],
  "Result files": ["json", "junit", "report", "summary"],
  "Hosts": ["parallel", "connection", "farm", "local", "prepare", "yes"],
};
