"""The page's style sheet: for a screen, then a phone, then paper."""

STYLE = """
:root { --ink: #1b2430; --soft: #56616e; --rule: #d9dee4; --blue: #1f5f99; color-scheme: light }
* { box-sizing: border-box; print-color-adjust: exact; -webkit-print-color-adjust: exact }
body { font: 16px/1.5 system-ui, "Segoe UI", Roboto, "Liberation Sans", sans-serif;
       color: var(--ink); background: #fff; max-width: 54em; margin: 2.2em auto; padding: 0 1em;
       overflow-wrap: anywhere }
h1 { font-size: 1.75em; line-height: 1.2; margin: 0 0 0.3em }
h2 { font-size: 1.2em; color: var(--blue); margin: 1.7em 0 0.5em; padding-bottom: 0.15em;
     border-bottom: 2px solid var(--blue) }
h3 { font-size: 1em; margin: 1.3em 0 0.3em }
h2, h3, .lead { break-after: avoid }
p { margin: 0.55em 0 } ul { margin: 0.3em 0; padding-left: 1.2em } li + li { margin-top: 0.25em }
header p, .note, figcaption, footer, small { color: var(--soft) }
.note, figcaption, footer, small { font-size: 0.87em }
code, pre { font: 0.87em/1.5 ui-monospace, Menlo, Consolas, "Liberation Mono", monospace }
pre { white-space: pre-wrap; background: #f4f6f8; padding: 0.8em 1em; margin: 0.6em 0 }
footer { margin-top: 1.5em; padding-top: 0.5em; border-top: 1px solid var(--rule) }
aside { background: #eef4fa; border-left: 4px solid var(--blue); padding: 0.7em 1em; margin: 1em 0 }
aside h2 { font-size: 1em; color: inherit; border: 0; margin: 0; padding: 0 }
aside.warnings { background: #fff4e0; border-color: #c77700 }
aside, figure, pre, tr, .whole { break-inside: avoid }

table { width: 100%; border-collapse: collapse; margin: 0.6em 0; font-size: 0.94em;
        font-variant-numeric: tabular-nums }
th, td { padding: 0.3em 0.6em; text-align: right; border-bottom: 1px solid var(--rule) }
td, thead th { overflow-wrap: normal } td { white-space: nowrap }
th:first-child { text-align: left; padding-left: 0 } tr > :last-child { padding-right: 0 }
tbody th { font-weight: normal }
thead th { font-weight: 600; border-bottom-color: var(--soft); vertical-align: bottom }
td small, thead small { display: block; font-weight: normal }

.figures { display: flex; flex-wrap: wrap; justify-content: center; gap: 0.8em 3%; margin: 0.9em 0 }
figure { width: 48.5%; margin: 0 } img { display: block; width: 100% }
figcaption { margin-top: 0.3em }
.beside { display: flex; gap: 3%; align-items: flex-start }
.beside > :first-child { flex: 1; min-width: 0 }
.beside > .figures { width: 46%; margin: 0.6em 0 0 } .beside figure { width: 100% }

.forest tr > :nth-child(2) { width: 38%; padding: 0; position: relative }
.forest tr > * > svg { position: absolute; inset: 0; width: 100%; height: 100% }
svg { overflow: visible; fill: var(--blue) }
svg text { fill: var(--soft); font-size: 0.85em; font-weight: normal; text-anchor: middle }
.grid { stroke: var(--rule) } .null { stroke: var(--soft) }
.bar, circle { stroke: var(--blue); stroke-width: 2 } circle.unclear { fill: #fff }

@media screen and (max-width: 640px) {
  body { margin: 1em auto } h1 { font-size: 1.4em }
  figure, .beside > .figures { width: 100% } .beside { display: block }
  /* A label takes a line of its own, and the numbers share the next. */
  table:not(.narrow), table:not(.narrow) > * { display: block }
  table:not(.narrow) tr { display: flex; flex-wrap: wrap; border-bottom: 1px solid var(--rule) }
  table:not(.narrow) tr > * { flex: 1 1 0; min-width: 0; border: 0; padding: 0.15em 0 0.25em 0.3em;
                              white-space: normal }
  table:not(.narrow) tr > :first-child { flex: 1 0 100%; padding: 0.3em 0 0 }
  table:not(.narrow) thead tr > :first-child { display: none }
  table.forest tr > :nth-child(2) { flex: 0 0 41%; min-height: 1.7em }
  table.forest tr > :nth-child(4) { flex-grow: 1.25 }
  .families thead th { overflow-wrap: anywhere }
  .forest thead, .forest td, .families thead, .families td { font-size: 0.88em }
  table.parameters tr > :not(:first-child) { flex: 0 0 25%; font-size: 0.88em }
}

@page { size: A4; margin: 16mm 17mm 18mm;
        @bottom-right { content: counter(page) " of " counter(pages); font: 8pt sans-serif } }
@media print { body { font-size: 9.5pt; max-width: none; margin: 0; padding: 0 } }
"""
