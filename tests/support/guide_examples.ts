import { parse } from "yaml";
import { ROOT } from "./shell.ts";

const guide = Deno.readTextFileSync(`${ROOT}/docs/guides/checks.md`);

/** The `cit` sections that the guide to checks suggests. */
export const [FORM_CIT, LOGIN_CIT, DATABASE_CIT, UDP_CIT] = [...guide.matchAll(/^```yaml\n([^]*?)^```/gm)]
  .map(([, text]) => parse(text, { schema: "failsafe" }).cit);

/** The files and steps of an image that runs dnsmasq with some more settings. */
export function dnsmasq(settings = "host-record=nas.lan,192.0.2.7") {
  return {
    files: { "root/etc/dnsmasq.conf": `no-resolv\nno-hosts\nuser=bsd\npid-file=\nlog-facility=-\n${settings}\n` },
    steps: 'EXPOSE 53 53/udp\nENTRYPOINT []\nCMD ["dnsmasq", "--keep-in-foreground"]',
  };
}
