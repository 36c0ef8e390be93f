import { DOUBTFUL } from "../gates/health.ts";
import type { FailedHealthcheck } from "../observe/observation.ts";
import type { Found, Rule } from "./rule.ts";

function describe({ source, trouble }: FailedHealthcheck): Found {
  const whose = source === "compose" ? "the healthcheck of compose.yaml" : "the image's HEALTHCHECK";
  return { key: source, message: `cannot pass ${whose}: ${trouble}` };
}

export const doubtfulHealth: Rule = {
  name: "doubtful-health",
  gate: "health",
  severity: "warn",
  summary: "The health path answers 403 or 404.",
  remedy: "Set cit.health to a path that exists, or list that status in cit.status.",
  find: ({ spec, first: { health } }) =>
    health && !spec.status && DOUBTFUL.includes(health.status)
      ? [{ message: `${spec.health} answers ${health.detail}` }]
      : [],
};

export const failingHealthcheck: Rule = {
  name: "failing-healthcheck",
  gate: "running",
  severity: "warn",
  summary:
    "The `healthcheck` of `compose.yaml`, or the image's `HEALTHCHECK`, does not pass within 10 seconds or its `start_period`.",
  remedy: "Correct it, or users' tools restart a good app or never start it.",
  find: ({ first: { healthchecks = [] } }) => healthchecks.filter(({ cannotRun }) => !cannotRun).map(describe),
};

export const missingHealthcheck: Rule = {
  name: "missing-healthcheck",
  gate: "running",
  severity: "fail",
  summary: "The program of such a health check is not in the image.",
  remedy: "Install that program, or use one that the image has, such as fetch.",
  find: ({ first: { healthchecks = [] } }) => healthchecks.filter(({ cannotRun }) => cannotRun).map(describe),
};

export const lostHealthPath: Rule = {
  name: "lost-health-path",
  gate: "upgrade",
  severity: "fail",
  summary: "The health path answered 2xx, and now gives 404.",
  remedy: "Check that the app's files are installed. If the path has moved, change cit.health.",
  compare({ spec, first, upgrade }, { first: { health: before } }) {
    const isLost = [first, upgrade].some((round) => round?.health?.status === 404);
    return isLost && !spec.status && before && before.status >= 200 && before.status < 300
      ? [{ message: `${spec.health} answered ${before.detail}, and now gives 404` }]
      : [];
  },
};
