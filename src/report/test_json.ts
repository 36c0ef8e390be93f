import { type TestResult, titleOf, type Verdict } from "../cit/result.ts";
import { toJson } from "../core/log.ts";

function verdicts({ gates, mode, scores }: TestResult): Record<string, Verdict> {
  const of = (name: string): Verdict => gates.find((gate) => gate.name === name)?.verdict ?? "skip";
  if (mode === "command") return { command: of("command") };
  const checks = gates.filter(({ name }) => /^(check|seed) /.test(name)).map(({ verdict }) => verdict);
  return {
    // To readers of this format, `shell` says whether the container starts and stays up.
    shell: of("running") === "fail" || of("services") === "fail" ? "fail" : of("shell"),
    ready: of("ready"),
    port: of("port"),
    health: of("health"),
    screenshot: of("screenshot"),
    verify: of("screenshot") === "pass" && scores?.ssim !== undefined ? "pass" : "skip",
    checks: checks.includes("fail") ? "fail" : checks[0] ?? "skip",
    ownership: of("ownership"),
    "re-chown": of("re-chown"),
    services: of("services"),
    restart: of("restart"),
    upgrade: of("upgrade"),
  };
}

function entry(result: TestResult): object {
  const { image, mode, timestamp, scores, variant, backend, imageId, lowered, gates } = result;
  return {
    image,
    mode,
    timestamp,
    ...verdicts(result),
    ...scores,
    variant,
    backend,
    image_id: imageId,
    ...(lowered && { lowered_from: "screenshot", lowered_because: lowered }),
    ...(result.quick && { quick: true }),
    ...(result.leftOut && { left_out: result.leftOut }),
    gates: gates.map(({ name, what, verdict, ms, message, warnings }) => ({
      name,
      title: titleOf({ name, what }),
      verdict,
      seconds: Math.round(ms) / 1000,
      message,
      ...(warnings?.length && { warnings }),
    })),
    findings: result.findings.map(({ id, result, message }) => ({ id, result, message })),
    result: result.passed ? "pass" : "fail",
  };
}

/** The result file: the keys of the first failure, else of the last test, and with several tests all of them. */
export function jsonReport(results: readonly TestResult[]): string {
  const headline = results.find(({ passed }) => !passed) ?? results.at(-1);
  return toJson({ ...(headline && entry(headline)), ...(results.length > 1 && { results: results.map(entry) }) });
}
