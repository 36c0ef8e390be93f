import type { Command, Flag } from "./definition.ts";
import { FLAGS } from "./flags.ts";

const TESTING = [FLAGS.backend, FLAGS.strict, FLAGS.puid, FLAGS.resultJson, FLAGS.junit, FLAGS.report];
const SIGNING = [FLAGS.signBy, FLAGS.signBySigstore, FLAGS.signPassphrase];

/** `flags` are those of a command's first release. Each later release that adds some gets a list of its own. */
type Entry = Omit<Command, "flagsByRelease"> & { readonly addedFlags?: readonly (readonly Flag[])[] };

const ENTRIES: readonly Entry[] = [
  {
    name: "ci-run",
    summary: "Build, test, push and write SBOMs. Nothing is pushed unless everything passes.",
    flags: [FLAGS.dryRun, FLAGS.noCache, FLAGS.parallel, ...TESTING, ...SIGNING, FLAGS.prepare, FLAGS.yes],
    addedFlags: [[FLAGS.pull, FLAGS.reuseLayers, FLAGS.noPush, FLAGS.failOnWarning, FLAGS.upgrade, FLAGS.attach]],
    load: () => import("./commands/ci_run.ts"),
  },
  {
    name: "build",
    summary: "Build each variant as build-<tag>.",
    flags: [FLAGS.dryRun, FLAGS.noCache, FLAGS.parallel],
    addedFlags: [[FLAGS.pull, FLAGS.attach]],
    load: () => import("./commands/build.ts"),
  },
  {
    name: "test",
    summary: "Take the built images through their quality gates.",
    flags: [FLAGS.parallel, ...TESTING],
    addedFlags: [[FLAGS.failOnWarning, FLAGS.upgrade]],
    load: () => import("./commands/test.ts"),
  },
  {
    name: "baseline",
    aliases: ["screenshot"],
    summary: "Record the page that the screenshot gate expects.",
    flags: [FLAGS.output],
    load: () => import("./commands/baseline.ts"),
  },
  {
    name: "push",
    summary: "Push the built images under all their tags, and mirror them.",
    flags: [FLAGS.dryRun, FLAGS.forcePush, FLAGS.pushedJson, ...SIGNING],
    addedFlags: [[FLAGS.attach, FLAGS.failOnWarning]],
    load: () => import("./commands/push.ts"),
  },
  {
    name: "manifest",
    summary: "Join the pushed architectures into lists.",
    flags: [FLAGS.allowPartial, FLAGS.pushedJson, ...SIGNING],
    addedFlags: [[FLAGS.failOnWarning]],
    load: () => import("./commands/manifest.ts"),
  },
  {
    name: "promote",
    summary: "Give the built images their final tags, without pushing.",
    flags: [],
    load: () => import("./commands/promote.ts"),
  },
  {
    name: "sbom",
    summary: "List the packages in the built images.",
    flags: [FLAGS.sbomFormat, FLAGS.embed],
    load: () => import("./commands/sbom.ts"),
  },
  {
    name: "info",
    summary: "Show the project's variants, tags, tests and stored images.",
    flags: [],
    load: () => import("./commands/info.ts"),
  },
  {
    name: "detect",
    summary: "Print the build matrix for a CI system.",
    flags: [FLAGS.matrixFormat],
    addedFlags: [[FLAGS.withoutArch]],
    load: () => import("./commands/detect.ts"),
  },
  {
    name: "prune",
    standalone: true,
    summary: "Remove what killed runs left, and the build images of variants that are gone or named.",
    flags: [FLAGS.dryRun, FLAGS.yesOrForce],
    load: () => import("./commands/prune.ts"),
  },
  {
    name: "init",
    standalone: true,
    summary: "Start a project in this folder.",
    flags: [
      FLAGS.name,
      FLAGS.title,
      FLAGS.category,
      FLAGS.appType,
      FLAGS.port,
      FLAGS.newVariants,
      FLAGS.github,
      FLAGS.woodpecker,
      FLAGS.gitlab,
      FLAGS.dryRun,
    ],
    load: () => import("./commands/init.ts"),
  },
  {
    name: "generate",
    aliases: ["docs"],
    summary: "Render the Containerfile templates, the README and the AppJail files.",
    flags: [FLAGS.check, FLAGS.forceWrite],
    load: () => import("./commands/generate.ts"),
  },
  {
    name: "appjail-bundle",
    summary: "Write the files that deploy the image with AppJail Director.",
    flags: [FLAGS.out, FLAGS.imageRef, FLAGS.forceWrite],
    load: () => import("./commands/appjail_bundle.ts"),
  },
  {
    name: "lint",
    summary: "Find, without podman, what would fail late or pass wrongly.",
    flags: [FLAGS.lintFormat],
    load: () => import("./commands/lint.ts"),
  },
  {
    name: "ci-prepare",
    standalone: true,
    summary: "Set up a FreeBSD host to build and test. Needs root.",
    flags: [FLAGS.compose, FLAGS.backend, FLAGS.resetStorage, FLAGS.yes, FLAGS.dryRun],
    load: () => import("./commands/ci_prepare.ts"),
  },
  {
    name: "ci-test-env",
    standalone: true,
    aliases: ["doctor"],
    summary: "Check that this host can build and test, and say what would mend it.",
    flags: [FLAGS.checksJson],
    load: () => import("./commands/ci_test_env.ts"),
  },
  {
    name: "schema",
    standalone: true,
    summary: "Print the config file's JSON Schema.",
    flags: [],
    load: () => import("./commands/schema.ts"),
  },
  {
    name: "man",
    standalone: true,
    summary: "Print the manual page.",
    flags: [],
    load: () => import("./commands/man.ts"),
  },
  {
    name: "completions",
    standalone: true,
    summary: "Print the completion script for bash, zsh or fish.",
    operand: { name: "SHELL", choices: ["bash", "zsh", "fish"] },
    flags: [],
    load: () => import("./commands/completions.ts"),
  },
  {
    name: "help",
    standalone: true,
    summary: "Show help for dbuild or for one command.",
    operand: { name: "COMMAND" },
    flags: [],
    load: () => import("./commands/help.ts"),
  },
];

/** Every command, in the order of the help. */
export const COMMANDS: readonly Command[] = ENTRIES.map(({ addedFlags = [], ...entry }) => ({
  ...entry,
  flags: [...entry.flags, ...addedFlags.flat()],
  flagsByRelease: [entry.flags, ...addedFlags],
}));
