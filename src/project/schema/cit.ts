import * as z from "zod/mini";
import { parseVolume } from "../volumes.ts";
import {
  type AppPort,
  appPort,
  choice,
  exitCode,
  flag,
  key,
  list,
  note,
  number,
  oneOrMore,
  pairs,
  regex,
  scalar,
  section,
  status,
  text,
  urlPath,
} from "./fields.ts";
import { ignoreOf } from "./ignore.ts";
import { step } from "./step.ts";

/** The test modes. */
const MODES = ["shell", "port", "health", "screenshot", "command"] as const;

/** One of `MODES`. */
export type Mode = typeof MODES[number];

/** The seconds for which an app must stay up, unless `cit.settle` says otherwise. */
export const DEFAULT_SETTLE_S = 15;

const seconds = number("seconds", { min: 0, max: 86_400 });
const share = number("a number", { min: 0, max: 1 });
const statuses = note(oneOrMore(list(status).check(z.minLength(1, "name a status"))), { type: ["array", "integer"] });
const volume = scalar("use /path, name:/path or ./folder:/path, with options after another colon", (typed) => {
  const parsed = parseVolume(typed);
  return parsed.target.startsWith("/") ? parsed : undefined;
});

const ignoreSchema = ignoreOf(text, "The id of a finding, as a failed test prints it. Required.");

/** The `cit` section. */
export const citSchema = section(() => ({
  mode: key(choice(MODES), "The gates to pass. Default: the highest that the other settings allow."),
  port: key(appPort, "The app's port, such as `8080` or `69/udp`. Default: the image's label, else 8080."),
  health: key(urlPath, "The path of the health request. Default: the image's label, else `/`."),
  https: key(flag, "Speak HTTPS, accepting any certificate. Default: as the image's health label says."),
  status: key(statuses, "The statuses that the health request may end with. Default: any below 500."),
  services_ignore: key(list(text), "The services that may be down. In a stack, `container/service` works too."),
  restart: key(flag, "Stop the app, start it again, and repeat the gates. Default: on."),
  upgrade: key(flag, "Compare the image with the published one, and test it on that one's data. Default: on."),
  wait: key(
    number("seconds", { min: 1, max: 86_400 }),
    "Seconds from the start until the app must be up. Default 120.",
  ),
  ready: key(text, "A regex or literal text to wait for in the log."),
  settle: key(seconds, "Seconds for which the app must stay up. Default 15."),
  annotations: key(pairs, "Annotations of the test container, such as jail permissions."),
  env: key(pairs, "Environment variables of the test container."),
  volumes: key(
    list(volume),
    "Mounts in podman's `-v` syntax, relative to the project. Named volumes live for one test.",
  ),
  compose: key(flag, "Test the stack in `.daemonless/compose.yaml`."),
  command: key(list(text), "In command mode: the arguments after the entrypoint."),
  expect_exit: key(exitCode, "In command mode: the exit code. Default 0."),
  expect_output: key(regex, "In command mode: a regex that the output must match."),
  screenshot: key(urlPath, "The path of the page to capture. Default `/`."),
  screenshot_wait: key(seconds, "Seconds to wait between loading the page and the first capture."),
  secure_context: key(flag, "Give a plain HTTP page the browser features that need a secure context."),
  mask: key(list(text), "CSS selectors of elements to cover, such as clocks."),
  ssim_threshold: key(share, "The least similarity to the baseline. Default 0.95."),
  edge_threshold: key(share, "The share of edge pixels that the page must exceed. Default 0.005."),
  content_threshold: key(share, "The least similarity where either picture has detail. Default 0.6."),
  puid: key(flag, "Run the ownership test. Default: on when the image or `compose.yaml` sets `PUID`."),
  puid_ignore: key(list(text), "`find -path` patterns that the ownership test leaves out."),
  ignore: key(list(ignoreSchema), "Findings that do not count."),
  seed: key(list(step), "Steps that write data once, on empty volumes. They have the keys of `checks`."),
  checks: key(list(step), "Checks to run after the mode's gates."),
}));

/** The `cit` section of one file. */
export type CitSection = z.output<typeof citSchema>;

/** The test settings of a project. `protocol` is set only if `cit.port` names one. */
export type CitSettings = Omit<CitSection, "port"> & Partial<AppPort>;
