import * as z from "zod/mini";
import { patternError } from "../../core/pattern.ts";
import { parseVolume } from "../volumes.ts";
import {
  choice,
  flag,
  key,
  lenient,
  list,
  map,
  note,
  number,
  pairs,
  port,
  scalar,
  section,
  text,
  urlPath,
} from "./fields.ts";

/** The test modes. */
const MODES = ["shell", "port", "health", "screenshot", "command"] as const;

/** One of `MODES`. */
export type Mode = typeof MODES[number];

const seconds = number("seconds", { min: 0, max: 86_400 });
const share = number("a number", { min: 0, max: 1 });
const status = number("a status", { min: 100, max: 599, whole: true });
const statuses = note(
  lenient(list(status).check(z.minLength(1, "name a status")), (value) => typeof value === "string" ? [value] : value),
  { type: ["array", "integer"] },
);
const exitCode = number("an exit code", { min: 0, max: 255, whole: true });

const regex = scalar("use a regular expression that compiles, with a backslash before a literal ( [ or *", {
  parse: (typed) => patternError(typed) ? undefined : typed,
  json: { type: "string" },
});

const volume = scalar("use /path, name:/path or ./folder:/path, with options after another colon", {
  parse: (typed) => {
    const parsed = parseVolume(typed);
    return parsed.target.startsWith("/") ? parsed : undefined;
  },
  json: { type: "string" },
});

const method = scalar("use an HTTP method such as GET or POST", {
  parse: (typed) => /^[a-z]+$/i.test(typed) ? typed.toUpperCase() : undefined,
  json: { type: "string" },
});

const expectedJson = note(lenient(text, (value) => value ?? "null"), { type: ["string", "number", "boolean", "null"] });

const KEYS_OF_KIND = {
  http: ["method", "headers", "body", "status", "json", "contains"],
  exec: ["exit", "output"],
  file: ["contains"],
};

/** A key that belongs to another kind of check would be ignored, and the check would pass without it. */
function hasOneKind(check: object): boolean {
  return Object.entries(KEYS_OF_KIND).some(([kind, keys]) =>
    kind in check && Object.keys(check).every((name) => name === kind || keys.includes(name))
  );
}

const check = section(() => ({
  http: key(urlPath, "Request this path."),
  method: key(method, "With `http`: the method. Default `GET`."),
  headers: key(map(text), "With `http`: request headers."),
  body: key(text, "With `http`: the request body."),
  status: key(status, "With `http`: the status. Default: below 400."),
  json: key(map(expectedJson), "With `http`: the values at paths such as `.app.version` or `.items[0]`."),
  contains: key(text, "With `http` or `file`: text that must occur."),
  exec: key(list(text).check(z.minLength(1, "name a command")), "Run this command in the container."),
  exit: key(exitCode, "With `exec`: the exit code. Default 0."),
  output: key(regex, "With `exec`: a regex that the output must match."),
  file: key(text, "This file must exist in the container."),
})).check(z.refine(hasOneKind, "give a check one of http, exec or file, and only the keys that go with it"));

/** The `cit` section. */
export const citSchema = section(() => ({
  mode: key(choice(MODES), "The gates to pass. Default: the highest that the other settings allow."),
  port: key(port, "The app's TCP port. Default: the image's label, else 8080."),
  health: key(urlPath, "The path of the health request. Default: the image's label, else `/`."),
  https: key(flag, "Speak HTTPS, accepting any certificate. Default: as the image's health label says."),
  status: key(statuses, "The statuses that the health request may end with. Default: any below 500."),
  services_ignore: key(list(text), "The services that may be down. In a stack, `container/service` works too."),
  restart: key(flag, "Also stop the container, start it again, and repeat the gates."),
  upgrade: key(flag, "Also test the image on the data that the published one leaves."),
  wait: key(
    number("seconds", { min: 1, max: 86_400 }),
    "Seconds from the start until the app must be up. Default 120.",
  ),
  ready: key(text, "A regex or literal text to wait for in the log."),
  settle: key(seconds, "Seconds for which the app must stay up. Default 2 in shell mode, else 0."),
  annotations: key(pairs, "Annotations of the test container, such as jail permissions."),
  env: key(pairs, "Environment variables of the test container."),
  volumes: key(list(volume), "Mounts in podman's `-v` syntax. Named volumes live for one test."),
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
  puid: key(flag, "Run the ownership test. Default: on when `compose.yaml` gives the app a `PUID`."),
  puid_ignore: key(list(text), "`find -path` patterns that the ownership test leaves out."),
  checks: key(list(check), "Checks to run after the mode's gates."),
}));

/** The validated `cit` section. */
export type CitSettings = z.output<typeof citSchema>;

/** One entry of `cit.checks`. */
export type Check = z.output<typeof check>;
