import { env } from "../core/system.ts";
import type { CiSystem } from "./system.ts";

const ERASE = "\x1b[0K";

function marker(kind: "start" | "end", title: string): string {
  const name = title.toLowerCase().replace(/[^\w.-]+/g, "_");
  return `${ERASE}section_${kind}:${Math.floor(Date.now() / 1000)}:${name}\r${ERASE}`;
}

/** GitLab CI. */
export const gitlab: CiSystem = {
  name: "GitLab CI",
  isPresent: () => env("GITLAB_CI") !== undefined,
  isPullRequest: () =>
    ["CI_MERGE_REQUEST_ID", "CI_MERGE_REQUEST_IID", "CI_EXTERNAL_PULL_REQUEST_IID"].some(env) ||
    /^(merge_request|external_pull_request)_event$/.test(env("CI_PIPELINE_SOURCE") ?? ""),
  commitMessage: () => env("CI_COMMIT_MESSAGE"),
  checkout: () => ({ dir: env("CI_PROJECT_DIR"), name: env("CI_PROJECT_NAME") }),
  branches: () => ({ current: env("CI_COMMIT_BRANCH"), main: env("CI_DEFAULT_BRANCH") }),
  runUrl: () => env("CI_JOB_URL") ?? env("CI_PIPELINE_URL"),
  actor: () => env("GITLAB_USER_LOGIN"),
  loginFor(host) {
    const password = env("CI_REGISTRY_PASSWORD") ?? env("CI_JOB_TOKEN");
    if (!password || host !== env("CI_REGISTRY")?.toLowerCase()) return undefined;
    return { user: env("CI_REGISTRY_USER") ?? "gitlab-ci-token", password };
  },
  markup: {
    defuse: (text) => text.replace(/section_(start|end):/g, "section $1:"),
    group: (title) => ({
      open: marker("start", title) + title,
      // A getter, because the marker carries the time at which the section ends.
      get close(): string {
        return marker("end", title);
      },
    }),
  },
};
