// Light or dark: as the system has it, unless the person has chosen the other.

const CHOICE = "zonecut.theme";

const systemTheme = () => (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");

export function applyTheme() {
  document.documentElement.dataset.theme = localStorage.getItem(CHOICE) ?? "system";
}

export function toggleTheme() {
  const wanted = (localStorage.getItem(CHOICE) ?? systemTheme()) === "dark" ? "light" : "dark";
  if (wanted === systemTheme()) localStorage.removeItem(CHOICE);
  else localStorage.setItem(CHOICE, wanted);
  applyTheme();
}
