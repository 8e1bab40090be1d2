import { execFileSync } from "node:child_process"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { expect, it } from "vitest"
import { poller } from "../support/command.js"
import { installed } from "../support/programs.js"
import { scratch } from "../support/scratch.js"

const lines = {
  "poller wat": ["watch"],
  "poller wait --unt": ["--until"],
  "poller http://h --stal": ["--stall"],
  "poller ready --rev": ["--reverse"],
  "poller serve --allow": ["--allow-origin"],
  "poller job --log-format j": ["json"],
  "poller completion f": ["fish"],
  "poller watch --stal": []
}

/** Each loads the file `script`, and prints what a Tab at the end of `$LINE` offers, one to a line. */
const tab = {
  bash: `. ./script; read -ra COMP_WORDS <<<"$LINE"; COMP_CWORD=$((\${#COMP_WORDS[@]} - 1)); _poller; printf '%s\\n' "\${COMPREPLY[@]}"`,
  fish: 'source script; complete -C "$LINE" | cut -f1',
  // zsh completes only in its line editor, which needs a terminal.
  zsh: `zmodload zsh/zpty; zpty z zsh -f -i
    zpty -w z 'autoload -U compinit; compinit -u -D; . ./script
      finish() { zle complete-word; print -r -- \${\${(z)BUFFER}[-1]%=} >offers; exit }
      zle -N finish; bindkey "^I" finish; print READ""Y'
    zpty -r z said '*READY*'; zpty -n -w z "$LINE"$'\\t'; while zpty -r z said; do :; done; cat offers`
}

for (const [name, program] of Object.entries(tab)) {
  const shell = installed(name)
  it.skipIf(!shell)(`completes commands, flags and choices in ${name}`, async () => {
    const cwd = scratch()
    writeFileSync(join(cwd, "script"), (await poller(["completion", name])).stdout)
    for (const [LINE, expected] of Object.entries(lines)) {
      const env = { PATH: process.env.PATH, HOME: cwd, LINE }
      const offers = execFileSync(shell, ["-c", program], { cwd, env, encoding: "utf8", timeout: 30_000 }).split("\n")
      // fish also offers what merely contains the letters, and zsh leaves a word that it cannot complete.
      const typed = LINE.split(" ").at(-1)
      const matching = offers.filter((offer) => offer.startsWith(typed) && offer !== typed)
      expect([LINE, [...new Set(matching)].sort()]).toEqual([LINE, expected])
    }
  })
}
