"""Every edit, as one type that a request is decoded into."""

from typing import TypeAlias

from tallycard_builder.workbench.edits import bins, crosses, data, policy, record

AnyEdit: TypeAlias = (
    (bins.SetCuts | bins.SplitBin | bins.MergeBins | bins.MoveCategory | bins.JoinBin)
    | (bins.SetTrend | bins.FindBins | bins.SetSpecial)
    | (bins.AddCandidate | bins.DropCharacteristic | bins.ChooseAgain)
    | (crosses.AddCross | crosses.SearchForCrosses | crosses.SetBands)
    | (policy.SetReason | policy.SetCutoff | policy.SetOwnCutoffs | policy.SetBucket)
    | (data.SetKeys | data.SetToml | data.SetSegments | data.SetRole | data.OfferColumns)
    | (data.AcceptFinding | data.BuildCard)
    | (record.WriteNote | record.Undo | record.Redo | record.ShowHoldout)
)
