// How the app starts, stays up and stops.

import { buildRecordOf } from "../../plan/build_record.ts";
import { roundsOf } from "../observe/observation.ts";
import type { Rule } from "./rule.ts";

export const exits: Rule = {
  name: "exits",
  gate: "shell",
  severity: "fail",
  summary: "The project has no `cit` section, and its container exits.",
  remedy: "If the image is a tool that ends by itself, test it with cit.mode: command.",
  find: ({ project, first: { end, failure } }) =>
    end && !project.hasCit
      ? [{ key: /\d+$/.exec(end)?.[0], message: failure?.message ?? end, gate: failure?.name }]
      : [],
};

export const foreignPrograms: Rule = {
  name: "foreign-programs",
  gate: "shell",
  severity: "warn",
  summary:
    "Programs on `PATH` or in `/app` are for another architecture. This is seen when root builds on this machine.",
  remedy: "Download or compile them for the architecture in FREEBSD_ARCH.",
  find({ project, image }) {
    const foreign = image && buildRecordOf(project.name, image)?.foreign?.join(", ");
    return foreign
      ? [{ message: `is an image for ${image.architecture}, but has programs for another architecture: ${foreign}` }]
      : [];
  },
};

export const lateReady: Rule = {
  name: "late-ready",
  gate: "ready",
  severity: "warn",
  summary: "The `ready` line did not come, and other gates show that the app is up.",
  remedy: "Set cit.ready to a line that the app logs, or remove it.",
  find: (image) => roundsOf(image).flatMap(({ missedReady }) => missedReady ? [{ message: missedReady }] : []),
};

export const idle: Rule = {
  name: "idle",
  gate: "running",
  severity: "warn",
  summary: "An app's image has no services, and only waits.",
  remedy: "Give it a CMD, or set type to base.",
  find: ({ project: { type, metadata }, first: { idleCommand } }) =>
    idleCommand && type === "app" && metadata.class !== "base" && metadata.class !== "cli"
      ? [{ message: `has no services, and only runs ${idleCommand}` }]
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
  find: ({ first: { stop } }) => stop?.trouble ? [{ message: stop.trouble }] : [],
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
