import type { Rule } from "./rule.ts";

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
