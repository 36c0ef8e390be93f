// How the app starts, stays up and stops.

import type { Spec } from "../../runtime/spec.ts";
import { roundsOf } from "../observe/observation.ts";
import type { Rule } from "./rule.ts";

export const exits: Rule = {
  name: "exits",
  gate: "shell",
  severity: "fail",
  summary: "The project has no `cit` section, and its container exits.",
  remedy: "Look in its output for the cause. Only a tool that is meant to end needs cit.mode: command.",
  find: ({ project, first: { end, failure } }) =>
    end && !project.hasCit
      ? [{ key: /\d+$/.exec(end)?.[0], message: failure?.message ?? end, gate: failure?.name }]
      : [],
};

/** Whether anything but its log shows that an app is up. */
function isProbed({ port, udpPort, checks = [] }: Spec): boolean {
  return port !== undefined || udpPort !== undefined || checks.length > 0;
}

export const neverReady: Rule = {
  name: "never-ready",
  gate: "ready",
  severity: "fail",
  summary: "The `ready` line does not come, and no port or check shows that the app is up.",
  remedy:
    "Look in the log for what the app waits for. If it is up, set cit.ready to a line that it logs at every start.",
  find({ spec, first, upgrade, secondOwner }) {
    const rounds = Object.entries({ first, upgrade, "second-owner": secondOwner });
    const [key, { missedReady } = {}] = rounds.find(([, round]) => round?.missedReady) ?? [];
    return missedReady && !isProbed(spec) ? [{ key, message: `in the ${key} round, ${missedReady}` }] : [];
  },
};

export const lateReady: Rule = {
  name: "late-ready",
  gate: "ready",
  severity: "warn",
  summary: "The `ready` line does not come, but a port or a check shows that the app is up.",
  remedy: "Set cit.ready to a line that the app logs, or remove it.",
  find: (image) =>
    roundsOf(image).flatMap(({ missedReady }) => missedReady && isProbed(image.spec) ? [{ message: missedReady }] : []),
};

export const idle: Rule = {
  name: "idle",
  gate: "running",
  severity: "warn",
  summary: "An app's image has no services, and only waits.",
  remedy: "Give it a CMD, or set type to base.",
  find({ project: { type, metadata }, first: { activity, services } }) {
    const isApp = type === "app" && metadata.class !== "base" && metadata.class !== "cli";
    return isApp && activity?.kind === "idle" && !services?.names.length && !services?.unchecked.length
      ? [{ message: `has no services, and only runs ${activity.command}` }]
      : [];
  },
};

export const lostApp: Rule = {
  name: "lost-app",
  gate: "upgrade",
  severity: "fail",
  summary: "The published image runs an app, and the new one only waits, as with a bare `sleep`.",
  remedy: "Restore the image's CMD or its service.",
  needsEqualRun: true,
  compare: ({ first: { activity } }, published) =>
    activity?.kind === "idle" && published.first.activity?.kind === "app"
      ? [{ message: `its app has gone, and it only runs ${activity.command ?? "its supervisor"}` }]
      : [],
};

export const lapse: Rule = {
  name: "lapse",
  gate: "running",
  severity: "warn",
  summary: "The app stopped answering after it had settled, and came back within 15 seconds.",
  remedy: "Look in its log for the reason why it restarted.",
  find: (image) => roundsOf(image).flatMap(({ lapse }) => lapse ? [{ message: `${lapse}; it came back` }] : []),
};

const STOP_REMEDY = "Start the app with exec, so that it gets the signal, or set STOPSIGNAL to the one that it obeys.";

export const uncleanStop: Rule = {
  name: "unclean-stop",
  gate: "restart",
  severity: "warn",
  summary: "The app crashes on its stop signal, or has to be killed.",
  remedy: STOP_REMEDY,
  // A stop that only makes way for the second owner is no test of the restart.
  find: ({ first: { stop }, spec }) =>
    stop?.trouble && (spec.restart || spec.upgrade) ? [{ message: stop.trouble }] : [],
};

export const lostCleanStop: Rule = {
  name: "lost-clean-stop",
  gate: "upgrade",
  severity: "fail",
  summary: "The published image stops cleanly, and the new one does not.",
  remedy: STOP_REMEDY,
  compare({ first, upgrade = first }, { first: { stop } }) {
    // One slow stop may be the host's fault.
    const trouble = first.stop?.trouble && (upgrade.stop ?? first.stop).trouble;
    return stop && !stop.trouble && trouble ? [{ message: `it stopped cleanly before, and now ${trouble}` }] : [];
  },
};
