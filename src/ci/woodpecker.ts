import { env } from "../core/system.ts";
import type { CiSystem } from "./system.ts";

/** Woodpecker CI. */
export const woodpecker: CiSystem = {
  name: "Woodpecker",
  isPresent: () => env("CI") === "woodpecker",
  isPullRequest: () => env("CI_PIPELINE_EVENT")?.startsWith("pull_request") ?? false,
  commitMessage: () => env("CI_COMMIT_MESSAGE"),
  actor: () => env("CI_COMMIT_AUTHOR"),
};
