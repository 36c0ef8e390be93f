// Which links only show something.

/** Badly made apps act on a plain GET. */
const ACTS =
  /(log|sign)[\W_]*(out|off)|(?<![a-z])(exit|quit|del|rm|add|set|run|on|off|kill|drop|stop|start|sync|scan|clear|flush)(?![a-z])|delete|remove|destroy|erase|wipe|purge|reset|re-?start|reboot|reload|refresh|rescan|shut-?down|power|pause|resume|cancel|revoke|enable|disable|toggle|switch|activate|install|update|upgrade|subscribe|create|mark|vote|lock|trash|archive|approve|confirm|download|export|backup|restore/i;
/** The parameters that only choose a view. */
const VIEW = /^(id|p|page|view|tab|section|title|ns|idx|cat|category|tag|sort|order)$/;
/** The parameters that name an action, and the actions that only show something. */
const VERB = /^(do|action)$/;
const SHOWS = /^(show|view|list|index|recent|history|revisions|search|login|help|about)$/;

/** Whether a link may be followed, going by its address and its text. What is in doubt is not. */
export function isSafeLink({ pathname, searchParams }: URL, text = ""): boolean {
  const parameters = [...searchParams];
  return parameters.every(([name, value]) => VERB.test(name) ? SHOWS.test(value) : VIEW.test(name)) &&
    !ACTS.test(
      // A wiki's front page is called "start", and camel case hides the words of `addUser`.
      [pathname, ...parameters.map(([name, value]) => name === "id" ? value.replace(/\bstart$/, "") : value), text]
        .join(" ").replace(/([a-z])([A-Z])/g, "$1 $2"),
    );
}
