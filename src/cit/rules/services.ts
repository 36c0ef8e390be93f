// An app's services, and a stack's jobs.

import { roundsOf } from "../observe/observation.ts";
import type { Rule } from "./rule.ts";

export const unsteadyService: Rule = {
  name: "unsteady-service",
  gate: "services",
  severity: "warn",
  summary: "A service died, and then stayed up.",
  remedy: "Let it wait for what it needs, or list it under cit.services_ignore.",
  find: (image) => roundsOf(image).flatMap(({ services }) => services?.unsteady ?? []),
};

export const uncheckedServices: Rule = {
  name: "unchecked-services",
  gate: "services",
  severity: "warn",
  summary: "The app runs, but its declared services are not started, or their supervisor cannot be asked.",
  remedy: "Remove the services that the image does not use, or start their supervisor.",
  find: ({ first: { services } }) => services?.unchecked.length ? [{ message: services.unchecked.join("; ") }] : [],
};

export const unrepeatableJob: Rule = {
  name: "unrepeatable-job",
  gate: "restart",
  severity: "fail",
  summary: "A stack's job runs the image under test, and fails when the stack starts a second time.",
  remedy: "Let the job exit 0 when its work is already done.",
  find: ({ restart }) =>
    (restart?.stop?.failedJobs ?? []).filter(({ underTest }) => underTest).map(({ name, exitCode }) => ({
      key: name,
      message: `has the job ${name}, which exited with code ${exitCode} when it ran again`,
    })),
};
