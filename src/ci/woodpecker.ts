import { env } from "../core/system.ts";
import type { CiSystem } from "./system.ts";

/** Woodpecker CI. */
export const woodpecker: CiSystem = {
  name: "Woodpecker",
  isPresent: () => env("CI") === "woodpecker",
  isPullRequest: () => env("CI_PIPELINE_EVENT")?.startsWith("pull_request") ?? false,
  commitMessage: () => env("CI_COMMIT_MESSAGE"),
  checkout: () => ({ dir: env("CI_WORKSPACE"), name: env("CI_REPO_NAME") }),
  branches: () => ({
    current: env("CI_COMMIT_TAG") ? undefined : env("CI_COMMIT_BRANCH"),
    main: env("CI_REPO_DEFAULT_BRANCH"),
  }),
  runUrl: () => env("CI_PIPELINE_URL"),
  actor: () => env("CI_COMMIT_AUTHOR"),
};
